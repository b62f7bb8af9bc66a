/*
 * Whether cookies work for each server, and standing aside where they do not.
 *
 * They fail in two ways. The server may be unheard: it is sent SYNs, and nothing of its own crosses
 * this weir. Or weir's SYN-ACKs may be lost, which looks just like a forged flood. So a few SYNs
 * that clients retransmit go to the server as canaries, and only one that then completes its
 * handshake counts. Neither sign can be forged blindly. Where only some clients go unanswered, one
 * is noted for the daemon, which can tell whether their replies are routed past weir.
 */
#pragma once

#include "../mtu.h"
#include "mint.h"
#include "ration.h"

#define UNHEARD_CALLS 3
#define UNHEARD_NS NS_PER_S
#define STALL_MAX_NS (10 * NS_PER_S) /* that clients wait for a server which was heard before */
#define STALL_KEPT_NS (3 * NS_PER_S) /* so that the daemon meets it */
#define CANARIES_TO_STAND_ASIDE 3
#define CANARIES_PER_S 10
#define SYN_NOTES_PER_S 10000
#define RETRANSMISSION_TICKS 4 /* no stack repeats a SYN sooner */

/* While SYN-ACKs are lost, one SYN in so many still gets one, to notice when that ends. */
#define TRIAL_EVERY 32

/* A real host could ignore SYN-ACKs on purpose, so this bounds a flood where they once worked. */
#define ASIDE_SYNS_PER_S 1000

/* A client can lower what the server tells it, and must not shrink everyone's segments much. */
#define LEARNT_MTU_MIN 1280

/* Errors to a client whose segments are too long. They may be filtered, so the rest go on. */
#define BOUNCES_PER_FLOW 3

static __always_inline struct server_state *find_server(const struct segment *seg)
{
	struct server_key key = server_key_of(&seg->key);

	return bpf_map_lookup_elem(&weir_servers, &key);
}

static __always_inline struct server_state *enter_server(const struct segment *seg)
{
	static const struct server_state blank;
	struct server_key key = server_key_of(&seg->key);
	struct server_state *server = bpf_map_lookup_elem(&weir_servers, &key);

	if (server)
		return server;
	bpf_map_update_elem(&weir_servers, &key, &blank, BPF_NOEXIST);
	return bpf_map_lookup_elem(&weir_servers, &key);
}

/* When cookies last stood aside for any server. It spares most packets a look at their own. */
static __always_inline __u64 last_aside_ns(void)
{
	const struct cookie_liveness *liveness = element(&weir_liveness, 0);

	return liveness ? READ_ONCE(liveness->aside_ns) : 0;
}

static __always_inline void note_aside(struct server_state *server, const struct segment *seg)
{
	struct cookie_liveness *liveness = element(&weir_liveness, 0);

	if (liveness && server->aside_ns != seg->now_ns)
		liveness->aside_ns = server->aside_ns = seg->now_ns;
}

/* Whether a SYN is a retransmission, and one of the few that test the server's own handshake. */
VERIFIED_ONCE int is_canary(const struct cookie_config *config, const struct segment *seg)
{
	const struct note *note;
	bool chosen;
	__u64 hash;

	if (!config || !seg)
		return false;
	hash = hash_flow(config, seg, seg->seq);
	note = find_note(NOTE_SYN, hash);
	chosen = note && ticks_since(note, seg) >= RETRANSMISSION_TICKS &&
		 within_rate(shared_bucket(weir_liveness, canaries_paid_ns), CANARIES_PER_S, seg);
	take_note(chosen ? NOTE_CANARY : NOTE_SYN, hash, seg);
	return chosen;
}

/* Whether cookies stand aside for a SYN. It also learns the server's MTU. */
VERIFIED_ONCE int consult_server(struct segment *seg)
{
	struct server_state *server = seg ? find_server(seg) : NULL;

	if (!server)
		return false;
	seg->server_mtu = server->mtu;
	if (server->fault == FAULT_NONE)
		return false;
	note_aside(server, seg);
	if (server->fault != FAULT_SYN_ACKS_LOST)
		return true;
	return ++server->syns_aside % TRIAL_EVERY &&
	       (!server->proven_ns || within_rate(shared_bucket(weir_liveness, aside_syns_paid_ns),
						  ASIDE_SYNS_PER_S, seg));
}

/* Whether a SYN goes to its server as it is. Where no server is unusual, a flood meets no call. */
static __always_inline bool bypasses_cookies(const struct cookie_config *config,
					     struct segment *seg)
{
	struct cookie_liveness *liveness = element(&weir_liveness, 0);

	seg->server_mtu = 0;
	if (!liveness)
		return false;
	if ((liveness->aside_ns || (liveness->least_mtu && liveness->least_mtu < config->mtu)) &&
	    consult_server(seg))
		return true;
	return within_rate(&liveness->syn_notes_paid_ns, SYN_NOTES_PER_S, seg) &&
	       is_canary(config, seg);
}

/* Whether a segment of no known flow does too. */
VERIFIED_ONCE int is_unguarded(const struct segment *seg)
{
	struct server_state *server = seg ? find_server(seg) : NULL;

	if (!server || server->fault == FAULT_NONE ||
	    (server->fault == FAULT_SYN_ACKS_LOST && server->proven_ns))
		return false;
	note_aside(server, seg);
	return true;
}

/* A client has acknowledged a cookie. */
VERIFIED_ONCE int note_proof(const struct segment *seg)
{
	struct server_state *server = seg ? enter_server(seg) : NULL;

	if (!server)
		return 0;
	server->proven_ns = seg->now_ns;
	server->canaries = 0;
	if (server->fault == FAULT_SYN_ACKS_LOST)
		server->fault = FAULT_NONE;
	return 0;
}

/* A client has acknowledged the server's own SYN-ACK. */
VERIFIED_ONCE int note_plain_handshake(const struct cookie_config *config,
				       const struct segment *seg)
{
	struct server_state *server;

	if (!config || !seg || !find_note(NOTE_CANARY, hash_flow(config, seg, seg->seq - 1)))
		return 0;
	server = enter_server(seg);
	if (server && server->fault != FAULT_ASTRAY &&
	    ++server->canaries >= CANARIES_TO_STAND_ASIDE) {
		server->fault = FAULT_SYN_ACKS_LOST;
		note_aside(server, seg);
	}
	return 0;
}

/* The server is being sent a SYN. False if its client most likely waits in vain. */
VERIFIED_ONCE int note_call(const struct segment *seg, bool is_repeat)
{
	struct server_state *server = seg ? find_server(seg) : NULL;

	if (!server)
		return true;
	if (server->fault == FAULT_ASTRAY)
		return !is_repeat;
	if (is_repeat && seg->now_ns >= server->stalled_ns + STALL_KEPT_NS) {
		server->stalled = seg->key;
		server->stalled_ns = seg->now_ns;
	}
	if (!server->calls++)
		server->first_call_ns = seg->now_ns;
	if (server->calls < UNHEARD_CALLS || seg->now_ns < server->first_call_ns + UNHEARD_NS)
		return true;
	server->fault = FAULT_UNHEARD;
	note_aside(server, seg);
	return server->was_heard && seg->now_ns < server->first_call_ns + STALL_MAX_NS;
}

/*
 * A container or a tunnel may give the server less MTU than any attached interface has. Several may
 * share the port, so the least counts for a while. Some stacks repeat a client's MSS that is below
 * their own, so that only shows the least that they take.
 */
static __always_inline void learn_mtu(struct server_state *server, const struct segment *seg,
				      struct flow_state *flow)
{
	struct cookie_liveness *liveness = element(&weir_liveness, 0);
	__u32 mtu = MIN(mtu_for(seg, seg->offer.mss), 0xffff);
	bool is_higher = server->mtu && mtu > server->mtu;

	if (mtu < LEARNT_MTU_MIN ||
	    (is_higher ? seg->now_ns < server->mtu_ns + PATH_MTU_LIFE_S * NS_PER_S
		       : seg->offer.mss == flow->client.mss))
		return;
	server->mtu = mtu;
	server->mtu_ns = seg->now_ns;
	flow->bounces_left = BOUNCES_PER_FLOW;
	if (liveness && (!liveness->least_mtu || mtu < liveness->least_mtu))
		liveness->least_mtu = mtu;
}

/* A packet of the server's has crossed this weir. `flow` is given with its SYN-ACK. */
VERIFIED_ONCE int note_reply(const struct segment *seg, struct flow_state *flow)
{
	struct server_state *server = seg ? find_server(seg) : NULL;

	if (!server)
		return 0;
	server->was_heard = true;
	server->calls = 0;
	if (server->fault == FAULT_UNHEARD)
		server->fault = FAULT_NONE;
	if (flow)
		learn_mtu(server, seg, flow);
	return 0;
}
