#include "lockout/lockout.h"

#include "core/counters.h"
#include "core/diagnosis.h"
#include "lockout/trial.h"

struct guard {
	ssh_connection_vector connections;
	struct trial before; /* a harm that was once forced must not hold up every later change */
};

void guard_free(struct guard **guard)
{
	if (!*guard)
		return;
	free((*guard)->connections.items);
	trial_close(&(*guard)->before);
	free(*guard);
}

static int open_what_is_in_force(struct guard *guard)
{
	CLEANUP(session_close) struct session session = SESSION_INIT;

	if (session_read(&session) ||
	    trial_open(&guard->before, &session.store, &guard->connections))
		return -1;
	for_each(interface, &session.stored) {
		struct interface_status status;

		interface_inspect(session.datapath, interface->name, &status);
		if (status.attached)
			*vector_push(&guard->before.interfaces) = *interface;
	}
	return 0;
}

struct guard *lockout_guard(struct session *session)
{
	AUTO_FREE ssh_connection_vector connections = {};
	struct guard *guard;

	if (session->force || ssh_find_connections(&connections) || !connections.count)
		return NULL;
	guard = *session_work(session, &lockout_defence) = zeroed(1, sizeof(*guard));
	*guard = (struct guard){ connections, TRIAL_INIT };
	connections.items = NULL;
	if (open_what_is_in_force(guard)) /* the command may be the repair */
		guard->before.may_drop = false;
	return guard;
}

static int refuse(const struct ssh_connection *connection, enum harm harm,
		  const struct casualty *casualty)
{
	static const char *const effects[HARM_COUNT] = {
		[CUTS_SESSION] = "this would cut your SSH session",
		[STOPS_LOGIN] = "this would stop your next SSH login",
		[CUTS_SESSION_LATER] = "once a pass expires, this would cut your SSH session",
		[STOPS_LOGIN_LATER] = "once a pass expires, this would stop your next SSH login",
	};
	struct prefix client = endpoint_prefix(&connection->client);
	char text[PREFIX_TEXT_MAX];

	prefix_format(&client, text);
	if (casualty->verdict == ANSWERED)
		return fail(
			"%s from %s to port %u, because stateless cookies work only in front of another host; name that host with \"dst\", or use --force if that is meant",
			effects[harm], text, connection->server.port);
	return fail(
		"%s from %s to port %u, because %s would drop %s (%s); first add \"filter add %s %s pass\", or use --force if that is meant",
		effects[harm], text, connection->server.port, casualty->interface.name,
		casualty->is_reply ? "the replies" : "its packets",
		verdict_names[casualty->verdict], casualty->is_reply ? "dst" : "src", text);
}

static int check(struct guard *guard, struct trial *after, const struct ssh_connection *connection)
{
	struct casualty old[HARM_COUNT] = {}, new[HARM_COUNT] = {};
	bool is_harmed = false;
	int result = trial_run(after, connection, new);

	for (int harm = 0; harm < HARM_COUNT; harm++)
		is_harmed |= new[harm].verdict != PASS;
	if (result || (is_harmed && trial_run(&guard->before, connection, old)))
		return fail_suffix(
			"; so weir cannot tell whether this would cut your SSH session, and needs --force");
	for (int harm = 0; harm < HARM_COUNT; harm++)
		if (new[harm].verdict != PASS && old[harm].verdict == PASS)
			return refuse(connection, harm, &new[harm]);
	return 0;
}

static int settle(struct session *session)
{
	struct guard *guard = *session_work(session, &lockout_defence);
	CLEANUP(trial_close) struct trial after = TRIAL_INIT;

	if (!guard)
		return 0;
	if (interfaces_load(&session->store, &after.interfaces) ||
	    (after.interfaces.count && trial_open(&after, &session->store, &guard->connections)))
		return -1;
	for_each(connection, &guard->connections)
		if (check(guard, &after, connection))
			return -1;
	return 0;
}

const struct defence lockout_defence = {
	.commands = (const struct command[]){ {} },
	.settle = settle,
};
