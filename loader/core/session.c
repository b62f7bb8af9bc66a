#include "core/session.h"

#include <errno.h>

#include "core/backup.h"
#include "core/bell.h"
#include "core/defence.h"
#include "core/pins.h"

#define TAKEOVER_FAILED "cannot take over from an older weir: "

void **session_work(struct session *session, const struct defence *defence)
{
	int i = 0;

	while (defences[i] != defence)
		i++;
	return &session->work[i];
}

static void release(struct session *session)
{
	for_each_defence(defence)
		if (defence->release)
			defence->release(session);
}

static int note_stages(struct session *session)
{
	for_each_defence(defence) {
		int stage = defence->stage ? defence->stage(&session->store) : 0;

		if (stage < 0)
			return -1;
		session->datapath->stages |= stage;
	}
	return 0;
}

static int prepare(struct session *session)
{
	return ask_defences(prepare, session) ?: note_stages(session);
}

/* The state map as the store would have it. */
static int wanted_state(struct store *store, struct datapath_state *state)
{
	int64_t id, revision, monitor;

	if (store_setting(store, "id", &id) || store_setting(store, "revision", &revision) ||
	    store_setting(store, "monitor", &monitor))
		return -1;
	*state = (struct datapath_state){ DATAPATH_LAYOUT, monitor, id, revision };
	return 0;
}

static int publish(struct session *session)
{
	struct datapath_state state;

	if (wanted_state(&session->store, &state) || ask_defences(publish, session))
		return -1;
	release(session);
	session->stale = false;
	return datapath_write_state(session->datapath, &state);
}

/* Detaches from what the store does not name, and frees the maps if that leaves nothing. */
static int prune(struct session *session)
{
	int remaining;

	session->stored.count = 0;
	if (interfaces_load(&session->store, &session->stored))
		return -1;
	if (!session->datapath || !session->datapath->pin_dir)
		return 0;
	remaining = interfaces_prune(session->datapath, &session->stored);
	if (remaining == 0) {
		datapath_destroy(session->datapath);
		session->datapath = NULL;
	}
	return MIN(remaining, 0);
}

/* The older programs work on until their interface gets new ones. */
static int upgrade_maps(struct session *session)
{
	session->stale = true;
	if (prepare(session) || publish(session))
		return fail_prefix(TAKEOVER_FAILED);
	return 0;
}

/* Like datapath_open(), with every pin put back. If a map is gone for good, all count as lost. */
static int open_maps(struct session *session, struct datapath_state *pinned)
{
	bool is_whole = pins_repair(datapath_pin_dir());
	struct datapath *maps = &session->maps;
	int found = datapath_open(maps, datapath_pin_dir());

	if (found <= 0 || datapath_read_state(maps, pinned))
		return found ? -1 : 0;
	if (pinned->layout < DATAPATH_LAYOUT)
		return datapath_complete(maps) ? fail_prefix(TAKEOVER_FAILED) : 1;
	if (!is_whole && !datapath_is_complete(maps))
		return 0;
	interfaces_repin(maps);
	for_each_defence(defence)
		if (defence->repin)
			defence->repin(maps);
	return 1;
}

static int follow_maps(struct session *session, const struct datapath_state *pinned, bool replaces)
{
	struct datapath_state wanted;

	if (wanted_state(&session->store, &wanted))
		return -1;
	session->has_foreign_maps = pinned->store_id != wanted.store_id && !replaces;
	if (session->has_foreign_maps)
		return fail(
			"the maps in %s were not made from the store in %s; check WEIR_STATE_DIR and WEIR_PIN_DIR, or replace them with \"weir --force restore\"",
			datapath_pin_dir(), state_dir());
	session->datapath = &session->maps;
	session->stale = pinned->store_revision != wanted.store_revision;
	return pinned->layout < DATAPATH_LAYOUT ? upgrade_maps(session) : note_stages(session);
}

/* A store that is missing reads as empty, unless `in_force` says that there has been one. */
static int open_store(struct session *session, bool writing, bool in_force)
{
	AUTO_FREE char *path = state_database(STORE_FILE);
	bool exists;

	if (!path)
		return -1;
	exists = session->lock >= 0 && (access(path, F_OK) == 0 || errno != ENOENT);
	if (!exists && in_force)
		return fail(
			"%s is missing, and the maps in %s stay in force; check WEIR_STATE_DIR, put the file back, or start again with \"weir --force apply FILE\"",
			path, datapath_pin_dir());
	return store_open(&session->store, writing || exists ? path : NULL);
}

static int open_session(struct session *session, bool writing)
{
	bool replaces = writing && session->force;
	struct datapath_state pinned;
	int found;

	if (state_lock(&session->lock, writing))
		return -1;
	found = open_maps(session, &pinned);
	if (found < 0 || open_store(session, writing, found && !replaces))
		return -1;
	if (!found && pins_reclaim(datapath_pin_dir(), &session->store)) {
		datapath_close(&session->maps);
		found = open_maps(session, &pinned);
	}
	if (found < 0 || (found && follow_maps(session, &pinned, replaces)) || prune(session))
		return -1;
	if (session->datapath)
		interfaces_upgrade(session->datapath, &session->stored);
	return 0;
}

void session_recover(struct session *session)
{
	if (session->store.db || state_lock(&session->lock, false) || session->lock < 0)
		return;
	backup_recover();
	for_each_defence(defence)
		if (defence->recover)
			defence->recover();
}

int session_salvage(struct session *session)
{
	struct datapath_state pinned;
	bool force = session->force;
	int found;

	session_close(session);
	session->force = force;
	session->salvaging = true;
	state_lock(&session->lock, false); /* if it can be had */
	found = open_maps(session, &pinned);
	if ((found < 0 && !force) || store_open(&session->store, NULL))
		return -1;
	if (found < 0) /* they are a newer weir's, and are left alone */
		datapath_close(&session->maps);
	if (found <= 0)
		return 0;
	session->datapath = &session->maps;
	if (store_set(&session->store, "id", (int64_t)pinned.store_id) ||
	    interfaces_recall(session->datapath, &session->store))
		return -1;
	return interfaces_load(&session->store, &session->stored);
}

int session_read(struct session *session)
{
	if (session->store.db)
		return 0;
	if (open_session(session, false))
		return -1;
	if (session->datapath && session->stale && (prepare(session) || publish(session)))
		return fail_prefix("cannot finish an interrupted change: ");
	return 0;
}

int session_write(struct session *session)
{
	session->writing = true;
	return session->store.db ? 0 : open_session(session, true);
}

int session_draft(struct session *session)
{
	session->draft = true;
	return store_open(&session->store, NULL);
}

/* New maps are in no packet's way, so they are filled at once. */
static int create_datapath(struct session *session, const char *pin_dir)
{
	int64_t id;

	datapath_close(&session->maps);
	if (store_setting(&session->store, "id", &id) ||
	    datapath_create(&session->maps, pin_dir, id))
		return -1;
	session->datapath = &session->maps;
	session->stale = true;
	return prepare(session) ?: publish(session);
}

int session_load_privately(struct session *session)
{
	return session->datapath ? 0 : create_datapath(session, NULL);
}

int session_rehearse(struct session *session)
{
	if (state_lock(&session->lock, false) || open_store(session, false, false) ||
	    session_load_privately(session))
		return -1;
	session_unlock(session);
	return 0;
}

static int attach_all(struct session *session)
{
	for_each(interface, &session->to_attach) {
		bool take_over =
			session->force ||
			(!session->yields && interface_named(&session->stored, interface->name));

		if (!interface_attach(session->datapath, interface, take_over))
			continue;
		if (!session->best_effort)
			return -1;
		notice("%s", error_text());
		session->unattached++;
	}
	return 0;
}

/* Puts the interfaces back as they were, keeping the error that made this necessary. */
static int undo(struct session *session)
{
	AUTO_FREE char *cause = allocated(strdup(error_text()));

	release(session);
	if (!store_rollback(&session->store) && !prune(session) && session->datapath) {
		for_each(attempt, &session->to_attach) {
			const struct interface *old =
				interface_named(&session->stored, attempt->name);

			if (old)
				interface_attach(session->datapath, old, true);
		}
	}
	return fail("%s", cause);
}

static int stage(struct session *session)
{
	if (ask_defences(settle, session) ||
	    store_set(&session->store, "revision", (int64_t)random_number()))
		return -1;
	if (session->to_attach.count && !session->datapath &&
	    create_datapath(session, datapath_pin_dir()))
		return -1;
	if (!session->datapath)
		return 0;
	return prepare(session) ?: attach_all(session) ?: interfaces_equip(session->datapath, &session->store);
}

/* With the last interface, enforcing the empty store removes weir's qdiscs and veths too. */
static int commit_salvage(struct session *session)
{
	AUTO_FREE interface_vector staying = {};

	if (interfaces_load(&session->store, &staying))
		return -1;
	backup_outdate(); /* it would have the daemon attach again */
	if (session->datapath && !staying.count) {
		session->draft = session->stale = true;
		if (prepare(session) || publish(session))
			notice("%s", error_text());
	}
	release(session);
	return prune(session);
}

int session_commit(struct session *session)
{
	if (!session->writing)
		return 0;
	session->writing = false;
	if (session->salvaging)
		return commit_salvage(session);
	if (stage(session))
		return undo(session);
	if (!session->draft)
		backup_outdate();
	if (store_commit(&session->store))
		return undo(session);
	session->to_attach.count = 0;
	if (!session->draft && !session->best_effort) /* restoring changes nothing */
		state_note_change();
	if (!session->draft)
		bell_ring();
	if (session->datapath && publish(session))
		return fail_suffix("; the change is stored, and \"weir restore\" will enforce it");
	release(session);
	if (prune(session))
		return -1;
	if (!session->draft && !session->datapath && session->stored.count && !session->unattached)
		notice("stored but not in force: %s holds no maps; run \"weir restore\"",
		       datapath_pin_dir());
	return 0;
}

bool session_reaches_links(const struct session *session)
{
	return session->datapath->pin_dir && !interfaces_check_netns(session->datapath);
}

void session_remind_of_monitor(struct session *session)
{
	int64_t monitor;

	if (!store_setting(&session->store, "monitor", &monitor) && monitor)
		notice("monitor is on, so nothing is dropped until \"weir monitor off\"");
}

void session_unlock(struct session *session)
{
	close_pointed(&session->lock);
	session->lock = -1;
}

void session_close(struct session *session)
{
	release(session);
	datapath_close(&session->maps);
	store_close(&session->store);
	session_unlock(session);
	free(session->to_attach.items);
	free(session->stored.items);
	*session = (struct session)SESSION_INIT;
}
