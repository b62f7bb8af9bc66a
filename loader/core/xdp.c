#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/if_link.h>
#include <linux/rtnetlink.h>
#include <xdp/libxdp.h>

#include "core/dispatcher.h"
#include "core/ethtool.h"
#include "core/hooks.h"
#include "core/strays.h"
#include "core/uppers.h"

/* Under the dispatcher, lower runs first and the default is 50: drop floods before others work. */
#define RUN_PRIORITY 10

#define UPPER_HAS_PROGRAM \
	"the kernel allows no change to its XDP hook while a bridge, bond or VLAN on top of it has a program; remove that one first"

static enum xdp_attach_mode libxdp_mode(enum xdp_mode mode)
{
	return mode == MODE_SKB ? XDP_MODE_SKB : XDP_MODE_NATIVE;
}

static __u32 mode_flag(enum xdp_mode mode)
{
	return mode == MODE_SKB ? XDP_FLAGS_SKB_MODE : XDP_FLAGS_DRV_MODE;
}

static bool is_resting(__u32 program_id)
{
	AUTO_CLOSE int map = program_open_map(program_id, RESTING_SECTION);
	bool rests = false;

	bpf_map_lookup_elem(map, &(__u32){ 0 }, &rests);
	return rests;
}

static int set_resting(int map, bool rests)
{
	return bpf_map_update_elem(map, &(__u32){ 0 }, &rests, BPF_ANY);
}

static void note_program(struct xdp_hook *hook, const struct xdp_program *program)
{
	const char *name = xdp_program__name(program) ?: "";

	if (strcmp(name, XDP_PROGRAM) != 0) {
		snprintf(hook->other, sizeof(hook->other), "%s", *name ? name : "unnamed");
	} else if (hook->program_id && !is_resting(hook->program_id)) {
		hook->leftover_id = xdp_program__id(program);
	} else {
		hook->leftover_id = hook->program_id;
		hook->program_id = xdp_program__id(program);
	}
}

int xdp_inspect(int ifindex, struct xdp_hook *hook)
{
	CLOSE_STRAYS(ifindex, NULL);
	struct xdp_multiprog *programs;
	struct xdp_program *program = NULL;
	long error;

	dispatcher_bpffs();
	*hook = (struct xdp_hook){};
	programs = xdp_multiprog__get_from_ifindex(ifindex);
	error = libxdp_get_error(programs);
	if (error == -ENOENT || error == -ENODEV)
		return 0;
	if (error)
		return fail_errno((int)error, "cannot read its XDP programs");
	if (xdp_multiprog__main_prog(programs)) {
		hook->mode = xdp_multiprog__attach_mode(programs) == XDP_MODE_SKB ? MODE_SKB
										  : MODE_NATIVE;
		hook->main_id = xdp_program__id(xdp_multiprog__main_prog(programs));
		hook->shared = !xdp_multiprog__is_legacy(programs);
		if (!hook->shared)
			note_program(hook, xdp_multiprog__main_prog(programs));
	}
	while (hook->shared && (program = xdp_multiprog__next_prog(program, programs)))
		note_program(hook, program);
	xdp_multiprog__close(programs);
	return 0;
}

int fail_xdp(const struct link *link, enum xdp_mode mode, int error, const char *complaint)
{
	const char *reason = *complaint ? complaint : strerror(-error);

	if (error == -EPERM)
		return fail("no permission to attach XDP; run weir as root");
	if (strstr(complaint, "upper device"))
		return fail(UPPER_HAS_PROGRAM);
	if (mode == MODE_SKB)
		return fail("XDP was refused in skb mode: %s", reason);
	if (strcasestr(complaint, "MTU") || error == -ERANGE)
		return fail("the driver refused XDP at an MTU of %u (%s); lower the MTU", link->mtu,
			    reason);
	if (strcasestr(complaint, "queue") || strcasestr(complaint, "ring") || error == -ENOSPC)
		return fail(
			"the driver has the wrong number of queues for XDP (%s); change it with \"ethtool -L\"",
			reason);
	if (strstr(complaint, "does not support XDP in native mode"))
		return fail("the driver has no native XDP (%s); %s", reason,
			    link->lower || !strcmp(link->kind, "bridge")
				    ? "attach the device below it instead"
				    : "use another device");
	if (strstr(complaint, "LRO") || link_feature(link->name, "rx-lro"))
		return fail(
			"the driver refused XDP while LRO is on (%s); run \"ethtool -K %s lro off\"",
			reason, link->name);
	if (link_feature(link->name, "rx-gro-hw"))
		return fail(
			"the driver refused XDP (%s); see the kernel's log, and try \"ethtool -K %s rx-gro-hw off\"",
			reason, link->name);
	return fail("the driver refused XDP (%s); see the kernel's log", reason);
}

/* A program of -1 removes the old one. */
static int swap_sole_program(int ifindex, const struct xdp_hook *hook, int program_fd)
{
	LIFT_UPPERS(ifindex);
	AUTO_CLOSE int old_fd = bpf_prog_get_fd_by_id(hook->program_id);
	LIBBPF_OPTS(bpf_xdp_attach_opts, options, .old_prog_fd = old_fd);

	if (old_fd < 0)
		return old_fd;
	return bpf_xdp_attach(ifindex, program_fd, mode_flag(hook->mode) | XDP_FLAGS_REPLACE,
			      &options);
}

static int leave_dispatcher(int ifindex, __u32 program_id, enum xdp_mode mode)
{
	LIFT_UPPERS(ifindex);
	CLOSE_STRAYS(ifindex, NULL);
	struct xdp_program *program = xdp_program__from_id(program_id);
	int error = (int)libxdp_get_error(program);

	if (error)
		return error;
	error = xdp_program__detach(program, ifindex, libxdp_mode(mode), 0);
	xdp_program__close(program);
	return error;
}

static int detach_program(int ifindex, const struct xdp_hook *hook, __u32 program_id)
{
	int error = hook->shared ? leave_dispatcher(ifindex, program_id, hook->mode)
				 : swap_sole_program(ifindex, hook, -1);

	if (error && strstr(kernel_complaint(), "upper device"))
		return fail(UPPER_HAS_PROGRAM);
	return error ? fail_errno(error, "cannot remove the XDP program") : 0;
}

int xdp_tidy(int ifindex, struct xdp_hook *hook)
{
	while (hook->leftover_id)
		if (detach_program(ifindex, hook, hook->leftover_id) || xdp_inspect(ifindex, hook))
			return -1;
	if (hook->shared && is_resting(hook->program_id)) { /* the other was unloaded by hand */
		AUTO_CLOSE int map = program_open_map(hook->program_id, RESTING_SECTION);

		set_resting(map, false);
	}
	return 0;
}

int xdp_remove(int ifindex)
{
	struct xdp_hook hook;

	if (xdp_inspect(ifindex, &hook) || xdp_tidy(ifindex, &hook))
		return -1;
	return hook.program_id ? detach_program(ifindex, &hook, hook.program_id) : 0;
}

static int attach_with_libxdp(int ifindex, struct bpf_object *object, enum xdp_mode mode)
{
	LIFT_UPPERS(ifindex);
	CLOSE_STRAYS(ifindex, bpf_object__find_program_by_name(object, XDP_PROGRAM));
	DECLARE_LIBXDP_OPTS(xdp_program_opts, options, .obj = object, .prog_name = XDP_PROGRAM);
	struct xdp_program *program = xdp_program__create(&options);
	int error = (int)libxdp_get_error(program);

	if (error)
		return error;
	xdp_program__set_run_prio(program, RUN_PRIORITY);
	xdp_program__set_xdp_frags_support(program, true);
	error = xdp_program__attach(program, ifindex, libxdp_mode(mode), 0);
	xdp_program__close(program);
	return error;
}

/*
 * A dispatcher cannot replace a program, so it holds both for a while, and two that worked would
 * each translate and count a packet. The new one has joined at rest.
 */
static int relieve(int ifindex, const struct xdp_hook *hook, const struct bpf_object *object)
{
	AUTO_CLOSE int old = program_open_map(hook->program_id, RESTING_SECTION);

	if (set_resting(bpf_object__find_map_fd_by_name(object, RESTING_SECTION), false))
		return fail_errno(errno, "cannot start the new XDP program");
	set_resting(old, true); /* one of 0.1 cannot rest */
	return detach_program(ifindex, hook, hook->program_id);
}

int xdp_install(const struct link *link, struct bpf_object *object, enum xdp_mode mode,
		const struct xdp_hook *hook)
{
	const struct bpf_program *program = bpf_object__find_program_by_name(object, XDP_PROGRAM);
	bool joins_old = hook->program_id && hook->shared;
	int error;

	kernel_complaint();
	bpf_map__set_initial_value(bpf_object__find_map_by_name(object, RESTING_SECTION),
				   &joins_old, sizeof(joins_old));
	if (hook->program_id && !hook->shared) {
		if (object_load(object))
			return -1;
		error = swap_sole_program(link->ifindex, hook, bpf_program__fd(program));
	} else {
		error = attach_with_libxdp(link->ifindex, object, mode);
	}
	if (error && bpf_program__fd(program) < 0)
		return fail_load(error);
	if (error)
		return fail_xdp(link, mode, error, kernel_complaint());
	return joins_old ? relieve(link->ifindex, hook, object) : 0;
}

/* Asks to replace one program by another, where -1 is none. Returns the end of the request. */
static void *put_replacement(void *at, int ifindex, enum xdp_mode mode, int old_fd, int new_fd)
{
	struct nlmsghdr *request = mnl_nlmsg_put_header(at);
	struct ifinfomsg *info = mnl_nlmsg_put_extra_header(request, sizeof(*info));
	struct nlattr *xdp = mnl_attr_nest_start(request, IFLA_XDP);

	request->nlmsg_type = RTM_SETLINK;
	info->ifi_index = ifindex;
	mnl_attr_put_u32(request, IFLA_XDP_FLAGS, mode_flag(mode) | XDP_FLAGS_REPLACE);
	mnl_attr_put_u32(request, IFLA_XDP_EXPECTED_FD, old_fd);
	mnl_attr_put_u32(request, IFLA_XDP_FD, new_fd);
	mnl_attr_nest_end(request, xdp);
	return mnl_nlmsg_get_payload_tail(request);
}

/* The kernel lets a link use one mode at a time, so it refuses to go back once it has entered. */
int xdp_change_mode(const struct link *link, const struct xdp_hook *hook, enum xdp_mode mode)
{
	enum {
		LEAVE,
		ENTER,
		GO_BACK,
		STEPS
	};
	LIFT_UPPERS(link->ifindex);
	AUTO_CLOSE int program = bpf_prog_get_fd_by_id(hook->main_id);
	struct netlink_answer answers[STEPS];
	struct netlink_room room;
	void *end;

	if (program < 0)
		return fail_errno(program, "cannot open its XDP program");
	end = put_replacement(&room, link->ifindex, hook->mode, program, -1);
	end = put_replacement(end, link->ifindex, mode, -1, program);
	put_replacement(end, link->ifindex, hook->mode, -1, program);
	netlink_requests((struct nlmsghdr *)&room, STEPS, answers);
	if (answers[LEAVE].errnum)
		return fail_errno(answers[LEAVE].errnum, "cannot leave its XDP mode");
	if (answers[ENTER].errnum)
		return fail_xdp(link, mode, -answers[ENTER].errnum, answers[ENTER].complaint);
	return 0;
}
