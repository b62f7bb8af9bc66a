/* doctor: tries what weir needs of the machine, and attaches nothing. */
#include <linux/capability.h>
#include <stdarg.h>
#include <sys/syscall.h>
#include <sys/utsname.h>

#include "cli/cli.h"
#include "core/diagnosis.h"
#include "core/health.h"
#include "core/hooks.h"
#include "core/units.h"

#define OLDEST_KERNEL (6 << 16 | 1)
#define VERIFIER_STEPS_MAX 1000000

enum result {
	RESULT_OK,
	RESULT_WARN,
	RESULT_FAIL,
};

struct doctor {
	struct call *call;
	json_t *checks;
	int failures;
};

PRINTF(4)
static void note(struct doctor *doctor, const char *name, enum result result, const char *format,
		 ...)
{
	static const char *const result_names[] = { "ok", "warn", "fail" };
	char detail[1024];
	va_list arguments;
	json_t *check;

	va_start(arguments, format);
	vsnprintf(detail, sizeof(detail), format, arguments);
	va_end(arguments);
	check = json_pack("{so ss so}", "name", json_text(name), "result", result_names[result],
			  "detail", json_text(detail));
	fprintf(doctor->call->say, "%-5s %s: %s\n", result_names[result],
		json_text_at(check, "name"), json_text_at(check, "detail"));
	json_array_append_new(doctor->checks, check);
	doctor->failures += result == RESULT_FAIL;
}

static void check_kernel(struct doctor *doctor)
{
	struct utsname system;
	long major, minor;
	char *rest;

	uname(&system);
	major = strtol(system.release, &rest, 10);
	minor = strtol(rest + (*rest == '.'), NULL, 10);
	if ((major << 16 | minor) >= OLDEST_KERNEL)
		note(doctor, "kernel", RESULT_OK, "Linux %s", system.release);
	else
		note(doctor, "kernel", RESULT_WARN, "Linux %s is older than 6.1; upgrade it",
		     system.release);
}

static void check_privilege(struct doctor *doctor)
{
	const __u32 needed = 1 << CAP_SYS_ADMIN | 1 << CAP_NET_ADMIN;
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {};

	syscall(SYS_capget, &header, sets);
	if ((sets[0].effective & needed) == needed)
		note(doctor, "privilege", RESULT_OK, "has CAP_SYS_ADMIN and CAP_NET_ADMIN");
	else
		note(doctor, "privilege", RESULT_FAIL,
		     "lacks CAP_SYS_ADMIN or CAP_NET_ADMIN; run weir as root");
}

static void check_bpffs(struct doctor *doctor)
{
	if (datapath_check_bpffs(datapath_pin_dir(), NULL))
		note(doctor, "bpffs", RESULT_FAIL, "%s", error_text());
	else
		note(doctor, "bpffs", RESULT_OK, "maps are pinned in %s", datapath_pin_dir());
}

static void check_loaded(struct doctor *doctor, const struct bpf_object *object, const char *name)
{
	int fd = bpf_program__fd(bpf_object__find_program_by_name(object, name));
	struct bpf_prog_info info = {};

	bpf_obj_get_info_by_fd(fd, &info, &(__u32){ sizeof(info) });
	if (info.xlated_prog_len && !info.jited_prog_len)
		note(doctor, name, RESULT_WARN,
		     "runs in the slow interpreter; run \"sysctl net.core.bpf_jit_enable=1\"");
	else
		note(doctor, name, RESULT_OK, "loads, in %u of the verifier's %d steps",
		     info.verified_insns, VERIFIER_STEPS_MAX);
}

static void check_programs(struct doctor *doctor)
{
	static const char *const programs[] = { ATTACHED_PROGRAMS, DETOUR_PROGRAM, NULL };
	CLEANUP(datapath_close) struct datapath maps = {};
	AUTO_CLOSE_OBJECT struct bpf_object *object =
		datapath_create(&maps, NULL, 0) ? NULL : datapath_programs(&maps, programs);

	if (!object || object_load(object)) {
		note(doctor, "programs", RESULT_FAIL, "%s", error_text());
		return;
	}
	for (const char *const *name = programs; *name; name++)
		check_loaded(doctor, object, *name);
}

static void check_interface(struct doctor *doctor, const char *name)
{
	struct interface_status status;

	interface_inspect(doctor->call->session->datapath, name, &status);
	if (!status.attached)
		note(doctor, name, RESULT_FAIL, "not attached: %s; %s", status.problem,
		     interface_remedy(name));
	else if (status.state.fallback[0])
		note(doctor, name, RESULT_WARN, "fell back to the slower skb mode: %s",
		     status.state.fallback);
	else
		note(doctor, name, RESULT_OK, "attached in %s mode", mode_names[status.state.mode]);
}

static void check_state(struct doctor *doctor)
{
	struct session *session = doctor->call->session;
	int64_t monitor;

	if (session_read(session) || database_verify(session->store.db) ||
	    store_setting(&session->store, "monitor", &monitor)) {
		note(doctor, "store", RESULT_FAIL, "%s", error_text());
		return;
	}
	note(doctor, "store", RESULT_OK, "in %s", state_dir());
	if (monitor)
		note(doctor, "monitor", RESULT_WARN,
		     "on, so nothing is dropped; run \"weir monitor off\"");
	for_each(interface, &session->stored)
		check_interface(doctor, interface->name);
}

static void check_health(struct doctor *doctor)
{
	AUTO_DECREF json_t *warnings = health_check(doctor->call->session->datapath);
	const json_t *warning;
	size_t index;

	if (doctor->call->session->store.db) /* check_state() has reported a store that fails */
		health_audit(doctor->call->session, warnings);
	json_array_foreach(warnings, index, warning) {
		AUTO_FREE char *text = warning_text(warning);

		note(doctor, json_text_at(warning, "check"), RESULT_WARN, "%s", text);
	}
}

int command_doctor(struct call *call)
{
	struct doctor doctor = { .call = call };

	if (words_end(&call->words))
		return -1;
	doctor.checks = json_array();
	check_kernel(&doctor);
	check_privilege(&doctor);
	check_bpffs(&doctor);
	check_programs(&doctor);
	check_state(&doctor);
	check_health(&doctor);
	json_object_set_new(call->report, "ok", json_boolean(!doctor.failures));
	json_object_set_new(call->report, "checks", doctor.checks);
	call->answers_anyway = true;
	return doctor.failures ? fail("%d check%s failed", doctor.failures, plural(doctor.failures))
			       : 0;
}
