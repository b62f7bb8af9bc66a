/* detach. It is the way out of any trouble, so it needs neither a usable store nor the pins. */
#include "cli/cli.h"
#include "core/dispatcher.h"
#include "core/units.h"

/* Follows a failure with the store, which it reports. */
static int go_without_store(struct session *session)
{
	AUTO_FREE char *cause = allocated(strdup(error_text()));

	if (session_salvage(session))
		return -1;
	notice("%s", cause);
	notice("detaching without the store; if that names the interface, \"weir restore\" attaches it again");
	return 0;
}

/* Opens the pinned maps, if there are any. It makes no store, and replaces no other's maps. */
static int open_for_detaching(struct session *session)
{
	session_recover(session);
	if (!session_read(session))
		return write_interfaces(session);
	if (session->has_foreign_maps && !session->force)
		return -1;
	return go_without_store(session) ?: write_interfaces(session);
}

/* A weir program whose pins were lost has no record, and so nothing else would remove it. */
static int detach_orphan(struct session *session, const struct link *link, bool is_own)
{
	struct xdp_hook hook;

	if (xdp_inspect(link->ifindex, &hook) ||
	    (is_own && !session->force && dispatcher_check_pins(&hook)))
		return fail_prefix("%s: ", link->name);
	if (session->datapath && program_uses(hook.program_id, session->datapath))
		return 0;
	if (is_own || session->force)
		return link_detach(link->ifindex) ? fail_prefix("%s: ", link->name) : 0;
	if (hook.program_id)
		return fail(
			"%s: the weir on it has another store, or one that was removed; detach it with its own, or use --force",
			link->name);
	notice("%s was not attached", link->name);
	return 0;
}

/* The commit takes the programs off what the store no longer names. */
static int commit_detaching(struct session *session, const char *name)
{
	if (!session->datapath) /* a command that was killed may have left some pins */
		datapath_destroy(&session->maps);
	return session_write(session)
		       ?: interface_forget(&session->store, name) ?: session_commit(session);
}

static int parse_drain(struct words *words, int64_t *drain_ms)
{
	const char *word;

	if (words_accept(words, "drain") &&
	    (words_take(words, "a duration", &word) || duration_parse(word, drain_ms)))
		return -1;
	return words_end(words);
}

int command_detach(struct call *call)
{
	struct session *session = call->session;
	bool exists, is_stored;
	int64_t drain_ms = 0;
	const char *name;
	struct link link;

	if (words_take(&call->words, "an interface", &name) ||
	    parse_drain(&call->words, &drain_ms) || drain_interface(call, name, drain_ms) ||
	    open_for_detaching(session))
		return -1;
	exists = link_find(name, &link) == 0;
	if (exists && !interface_named(&session->stored, name)) {
		interface_attached_as(session->datapath, &link);
		name = link.name;
	}
	json_object_set_new(call->report, "detached", json_text(name));
	if (session->draft)
		return interface_forget(&session->store, name);
	is_stored = interface_named(&session->stored, name);
	if (!exists && !is_stored)
		return -1;
	if (exists &&
	    detach_orphan(session, &link, is_stored || (session->salvaging && !session->datapath)))
		return -1;
	if (!commit_detaching(session, name))
		return 0;
	return session->salvaging ? -1 : go_without_store(session) ?: commit_detaching(session, name);
}
