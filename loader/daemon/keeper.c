#include "daemon/keeper.h"

#include <malloc.h>
#include <sys/stat.h>

#include "cli/cli.h"
#include "core/backup.h"
#include "core/clock.h"
#include "core/database.h"
#include "core/defence.h"
#include "core/diagnosis.h"
#include "core/health.h"

#define RETRY_NS (30 * NS_PER_S)
#define RETRY_AFTER_ERROR_NS (5 * NS_PER_S)
#define IDLE_NS (600 * NS_PER_S)
#define BACKUP_GAP_NS (10 * NS_PER_S)
#define BACKUP_GAP_FACTOR 100 /* copying a large store takes a hundredth of the time at most */
#define RECLAIM_LAG_MS 1000   /* filters that expire close together share one commit */

static int64_t changed_ns(const char *folder)
{
	struct stat info = {};

	stat(folder, &info);
	return info.st_mtim.tv_sec * NS_PER_S + info.st_mtim.tv_nsec;
}

/* SQLite makes and removes its journal beside the store whenever a command opens that.
 * Damage to the store itself leaves the folder as it was. */
static struct folder_times folder_times(void)
{
	AUTO_FREE char *state = state_path("."), *store = state_path(STORE_FILE);

	return (struct folder_times){ MAX(changed_ns(state), changed_ns(store)),
				      changed_ns(datapath_pin_dir()) };
}

static struct trouble trouble_of(struct datapath *datapath, const char *name)
{
	struct interface_status status;

	interface_inspect(datapath, name, &status);
	return (struct trouble){ status.problem ?: status.drift, if_nametoindex(name),
				 monotonic_ns() + RETRY_NS };
}

/* Whether there is trouble that is new, or that is worth another try. */
static bool needs_attention(const struct kept_interface *kept, struct trouble now)
{
	const struct trouble *last = &kept->given_up;

	return now.problem && (now.problem != last->problem || now.ifindex != last->ifindex ||
			       (now.ifindex && monotonic_ns() > last->retry_ns));
}

static bool wants_backup(const struct keeper *keeper)
{
	return monotonic_ns() >= keeper->backup_ns && backup_is_due();
}

static bool has_work(const struct keeper *keeper)
{
	CLEANUP(datapath_close) struct datapath maps = {};
	struct folder_times times = folder_times();
	int found;

	if (monotonic_ns() >= keeper->due_ns)
		return true;
	if (keeper->failing)
		return false;
	if (times.store_ns != keeper->times.store_ns || times.pins_ns != keeper->times.pins_ns)
		return true;
	if (wants_backup(keeper) ||
	    (monotonic_ns() >= keeper->store_again_ns && state_can_return()))
		return true;
	found = datapath_open(&maps, datapath_pin_dir());
	for_each(kept, &keeper->interfaces)
		if (needs_attention(kept,
				    trouble_of(found > 0 ? &maps : NULL, kept->interface.name)))
			return true;
	return false;
}

/* Takes the stored interfaces, and remembers the troubles of those that it knew. */
static void follow_store(struct keeper *keeper, const struct session *session)
{
	AUTO_FREE typeof(keeper->interfaces) known = keeper->interfaces;

	keeper->interfaces = (typeof(known)){};
	for_each(interface, &session->stored) {
		struct kept_interface *kept = vector_push(&keeper->interfaces);

		*kept = (struct kept_interface){ *interface };
		kept->interface.may_wait = true;
		for_each(old, &known)
			if (strcmp(old->interface.name, interface->name) == 0)
				kept->given_up = old->given_up;
	}
}

static void choose_interfaces(struct keeper *keeper, struct session *session, bool all)
{
	for_each(kept, &keeper->interfaces) {
		const char *name = kept->interface.name;
		struct trouble now = trouble_of(session->datapath, name);

		if (!all && !needs_attention(kept, now))
			continue;
		if (!now.ifindex)
			notice("%s: there is no such interface; waiting for it", name);
		else if (!all && kept->given_up.problem != now.problem)
			notice("%s: %s", name, now.problem);
		kept->given_up = (struct trouble){ now.problem ?: "", now.ifindex, now.retry_ns };
		if (now.ifindex)
			*vector_push(&session->to_attach) = kept->interface;
	}
}

static void log_attached(struct keeper *keeper, const struct session *session)
{
	for_each(kept, &keeper->interfaces) {
		struct interface_status status;

		interface_inspect(session->datapath, kept->interface.name, &status);
		if (!status.attached || status.drift || !kept->given_up.problem)
			continue;
		kept->given_up = (struct trouble){};
		notice("%s: attached in %s mode%s%s", kept->interface.name,
		       mode_names[status.state.mode], status.state.fallback[0] ? ", because " : "",
		       status.state.fallback);
	}
}

/* Sets `due_ns` to when there will be something to reclaim. */
static int plan_reclaiming(struct keeper *keeper, struct store *store)
{
	int64_t wait_ms = IDLE_NS / NS_PER_MS;

	for_each_defence(defence) {
		int64_t expires_ms = 0;

		if (defence->next_expiry && defence->next_expiry(store, &expires_ms))
			return -1;
		if (expires_ms)
			wait_ms = MIN(wait_ms, expires_ms - store->now_ms + RECLAIM_LAG_MS);
	}
	keeper->due_ns = store->began_ns + wait_ms * NS_PER_MS;
	return 0;
}

static int mend(struct keeper *keeper, struct session *session, bool restoring)
{
	int outdated;

	if (restoring || keeper->failing)
		session_recover(session);
	if (session_read(session) || plan_reclaiming(keeper, &session->store))
		return -1;
	outdated = session->datapath ? ask_defences(is_outdated, session) : 0;
	if (outdated < 0)
		return -1;
	follow_store(keeper, session);
	choose_interfaces(keeper, session, restoring);
	session->best_effort = true;
	session->stale = restoring;
	session->yields = !restoring && session->datapath;
	if ((session->to_attach.count || outdated || keeper->due_ns <= session->store.began_ns) &&
	    (write_interfaces(session) || session_commit(session) ||
	     plan_reclaiming(keeper, &session->store)))
		return -1;
	log_attached(keeper, session);
	json_decref(keeper->audited);
	keeper->audited = json_array();
	if (health_audit(session, keeper->audited))
		return -1;
	for (int i = 0; defences[i]; i++)
		if (defences[i]->daemon_follow &&
		    defences[i]->daemon_follow(keeper->states[i], session))
			return -1;
	return 0;
}

static void back_up(struct keeper *keeper)
{
	int64_t began_ns = monotonic_ns();

	if (backup_make()) {
		notice("%s", error_text());
		keeper->backup_ns = began_ns + IDLE_NS;
	} else {
		keeper->backup_ns = began_ns + MAX(BACKUP_GAP_NS,
						   BACKUP_GAP_FACTOR * (monotonic_ns() - began_ns));
	}
}

static int tend(struct keeper *keeper, bool restoring)
{
	struct session session = SESSION_INIT;
	int result = mend(keeper, &session, restoring);
	AUTO_CLOSE int lock = dup(session.lock); /* so that no command slips in unseen */

	session_close(&session);
	if (!result && wants_backup(keeper))
		back_up(keeper);
	keeper->times = folder_times();
	if (state_can_return()) /* so storing has just failed */
		keeper->store_again_ns = monotonic_ns() + RETRY_NS;
	keeper->failing = result != 0;
	if (keeper->failing)
		keeper->due_ns = monotonic_ns() + RETRY_AFTER_ERROR_NS;
	malloc_trim(0);
	return result;
}

int keeper_restore(struct keeper *keeper)
{
	return tend(keeper, true);
}

void keeper_check(struct keeper *keeper)
{
	AUTO_FREE char *last_error = NULL;

	if (!has_work(keeper))
		return;
	last_error = keeper->last_error;
	keeper->last_error = tend(keeper, false) ? allocated(strdup(error_text())) : NULL;
	if (keeper->last_error && (!last_error || strcmp(last_error, keeper->last_error) != 0))
		notice("%s", keeper->last_error);
}

void keeper_check_now(struct keeper *keeper)
{
	if (!keeper->failing)
		keeper->due_ns = MIN(keeper->due_ns, monotonic_ns());
	keeper_check(keeper);
}

void keeper_free(struct keeper *keeper)
{
	free(keeper->interfaces.items);
	free(keeper->last_error);
	json_decref(keeper->audited);
}
