#include "lockout/trial.h"

#include <net/ethernet.h>
#include <netinet/tcp.h>

#include "auto/auto.h"
#include "core/bytes.h"
#include "core/clock.h"
#include "customers/customers.h"
#include "filter/change.h"
#include "filter/lists.h"
#include "filter/runs.h"
#include "replay/player.h"
#include "tunnel/tunnel.h"
#include "validate/validate.h"

/* The other stages let a real client through once it has answered them, which a script cannot. */
#define STAGES_TRIED (STAGE_VALIDATION | STAGE_AUTO)

#define TCP_HEADER_BYTES 32    /* with timestamps */
#define STEP_NS (NS_PER_S / 4) /* a limit that cannot carry this pace leaves no usable shell */

struct step {
	bool is_reply;
	__u8 flags;
	__u16 payload_bytes;
};

/* The server speaks first, so that the client's packets are not unsolicited. */
static const struct step conversation[] = {
	{ true, TH_ACK | TH_PUSH, 36 },
	{ false, TH_ACK },
	{ false, TH_ACK | TH_PUSH, 36 },
	{ true, TH_ACK },
	{ true, TH_ACK | TH_PUSH, 1400 },
	{ false, TH_ACK | TH_PUSH, 1400 },
	{},
};

static const struct step handshake[] = {
	{ false, TH_SYN, 8 },
	{ true, TH_SYN | TH_ACK, 8 },
	{},
};

static bool may_match(const struct match *match, enum field field, const struct endpoint *end)
{
	struct prefix wanted = match_prefix(match, field), address = endpoint_prefix(end);

	return !(match->needs & 1 << field) || prefix_covers(&wanted, &address);
}

static bool concerns(const struct match *match, const ssh_connection_vector *connections)
{
	for_each(each, connections)
		if ((may_match(match, FIELD_SRC, &each->client) &&
		     may_match(match, FIELD_DST, &each->server)) ||
		    (may_match(match, FIELD_SRC, &each->server) &&
		     may_match(match, FIELD_DST, &each->client)))
			return true;
	return false;
}

/* Of a blocklist, this leaves a few filters or none, so no large table is built. */
static int copy_list(struct trial *trial, struct store *store, const struct list *list,
		     const ssh_connection_vector *connections)
{
	RULE_CURSOR(cursor, store, list->id);
	struct rule rule;
	int more;

	while ((more = rule_cursor_next(&cursor, &rule)) > 0) {
		if (!concerns(&rule.match, connections))
			continue;
		if (rule.expires_ms)
			rule.expires_ms += trial->copy.store.now_ms - store->now_ms;
		trial->may_drop |= rule.action != ACTION_PASS;
		if (filter_stage(&trial->copy, &rule, list->name))
			return -1;
	}
	return more;
}

/* An encapsulator validates, and detection tells what is unsolicited. */
static int copy_settings(struct session *copy, struct store *store)
{
	static const struct defence *const needed[] = { &customer_defence, &validate_defence,
							&tunnel_defence, &auto_defence };
	FILE *unheard = allocated(fopencookie(NULL, "w", (cookie_io_functions_t){}));
	int result = 0;

	for (size_t i = 0; i < ARRAY_SIZE(needed) && !result; i++)
		result = needed[i]->adopt(copy, store, unheard);
	fclose(unheard);
	return result;
}

int trial_open(struct trial *trial, struct store *store, const ssh_connection_vector *connections)
{
	AUTO_FREE list_vector lists = {};
	int64_t monitor;

	if (store_setting(store, "monitor", &monitor))
		return -1;
	if (monitor)
		return 0;
	trial->copy.on_host = true;
	if (session_draft(&trial->copy) || session_write(&trial->copy) ||
	    copy_settings(&trial->copy, store) || validation_is_on(store, &trial->may_drop) ||
	    protections_load(store, &trial->protections) || lists_load(store, &lists))
		return -1;
	for_each(protection, &trial->protections)
		trial->may_drop |= protection->stateless;
	for_each(list, &lists)
		if (copy_list(trial, store, list, connections))
			return -1;
	return 0;
}

void trial_close(struct trial *trial)
{
	session_close(&trial->copy);
	free(trial->interfaces.items);
	free(trial->protections.items);
}

static int load(struct trial *trial)
{
	if (trial->copy.datapath)
		return 0;
	for_each(interface, &trial->interfaces)
		if (interface_save(&trial->copy.store, interface))
			return -1;
	if (session_commit(&trial->copy) || session_load_privately(&trial->copy))
		return -1;
	trial->copy.datapath->stages &= STAGES_TRIED;
	return 0;
}

/* No stage that is tried reads a checksum or an option. */
static void build_frame(struct frame_head *frame, const struct ssh_connection *connection,
			const struct step *step)
{
	const struct endpoint *from = step->is_reply ? &connection->server : &connection->client;
	const struct endpoint *to = step->is_reply ? &connection->client : &connection->server;
	unsigned int segment_bytes = TCP_HEADER_BYTES + step->payload_bytes;
	__u8 *at = frame->bytes + 2 * (size_t)ETH_ALEN;

	*frame = (struct frame_head){};
	if (from->is_ipv6) {
		put_number(&at, ETH_P_IPV6, 2);
		put_number(&at, 6 << 28, 4);
		put_number(&at, segment_bytes, 2);
		put_number(&at, IPPROTO_TCP << 8 | 64, 2);
	} else {
		put_number(&at, ETH_P_IP, 2);
		put_number(&at, 0x4500, 2);
		put_number(&at, 20 + segment_bytes, 2);
		put_number(&at, 0, 4);
		put_number(&at, 64 << 24 | IPPROTO_TCP << 16, 4);
	}
	put_bytes(&at, &from->address, address_len(from->is_ipv6) / 8);
	put_bytes(&at, &to->address, address_len(to->is_ipv6) / 8);
	frame->len = frame->captured_len = at - frame->bytes + segment_bytes;
	put_number(&at, from->port, 2);
	put_number(&at, to->port, 2);
	put_number(&at, 0, 8);
	put_number(&at, TCP_HEADER_BYTES / 4 << 12 | step->flags, 2);
}

static int play(struct player *player, const struct ssh_connection *connection,
		const struct step *steps, const struct interface *interface,
		struct casualty *casualty)
{
	struct frame_head frame;

	for (const struct step *step = steps; step->flags && !casualty->verdict; step++) {
		build_frame(&frame, connection, step);
		if (player_run(player, &frame, step->is_reply ? OUTBOUND : INBOUND))
			return -1;
		if (is_drop(player->shared->verdict))
			*casualty = (struct casualty){ player->shared->verdict, step->is_reply,
						       *interface };
		player->shared->now_ns += STEP_NS;
	}
	return 0;
}

/* A stateless box leaves the handshake to a server behind it, and this host's own sshd has none. */
static bool is_stateless(const struct trial *trial, const struct endpoint *server)
{
	struct flow_key key = { .server = server->address,
				.server_port = server->port,
				.is_ipv6 = server->is_ipv6 };

	for_each(protection, &trial->protections) {
		struct protected_range range = protection_range(protection);

		if (range_covers(&range, &key))
			return range.stateless;
	}
	return false;
}

static int try_interface(struct trial *trial, const struct interface *interface,
			 const struct ssh_connection *connection, struct casualty *casualties)
{
	CLEANUP(player_close) struct player player = { .inside = interface->side == SIDE_INSIDE };
	struct ssh_connection next = *connection;

	next.client.port ^= 1;
	if (!player.inside && is_stateless(trial, &connection->server))
		casualties[STOPS_LOGIN] = (struct casualty){ ANSWERED, .interface = *interface };
	if (load(trial) || player_open(&player, trial->copy.datapath, trial->copy.store.began_ns))
		return -1;
	for (struct casualty *cut = casualties; cut < casualties + HARM_COUNT;
	     cut += CUTS_SESSION_LATER) {
		struct casualty *stopped = cut + STOPS_LOGIN;

		if (play(&player, connection, conversation, interface, cut) ||
		    play(&player, &next, handshake, interface, stopped) ||
		    play(&player, &next, conversation, interface, stopped))
			return -1;
		player.shared->now_ns += PLAYER_CLOCK_MAX_NS;
	}
	return 0;
}

int trial_run(struct trial *trial, const struct ssh_connection *connection,
	      struct casualty casualties[HARM_COUNT])
{
	struct prefix server = endpoint_prefix(&connection->server);
	struct prefix client = endpoint_prefix(&connection->client);
	AUTO_FREE link_vector links = {};
	int way_out;

	if (!trial->may_drop)
		return 0;
	if (list_links(&links))
		return -1;
	way_out = route_interface(&server, &client, 0);
	for_each(link, &links) {
		const struct interface *interface = interface_named(&trial->interfaces, link->name);

		if (interface && (!way_out || link_runs_on(&links, way_out, link->ifindex)) &&
		    try_interface(trial, interface, connection, casualties))
			return -1;
	}
	return 0;
}
