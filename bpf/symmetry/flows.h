/* The default: a packet goes on its flow's credit, on an invitation, or on the allowances. */
#pragma once

#include "allowance.h"
#include "notes.h"

#define DEBT_MAX 255U
#define UNSEEN_BYTES_MAX (1 << 20) /* of replies, before a flow has spent its allowance */

ARRAY_MAP(struct one_way, 1, 0) weir_one_way SEC(".maps");

/* A flow that has no record is counted on its pair, and its replies earn credit there. */
VERIFIED_ONCE int track_coarsely(struct limiter *limiter, const struct visit *visit)
{
	struct credit_record *pair = find_record(&weir_cred_slot, BY_PAIR);

	if (!limiter || !visit)
		return 0;
	note_coarsening(limiter, visit);
	note_sent(limiter, visit);
	if (pair)
		pair->tx += visit->segments;
	return 0;
}

/* Records a packet that had no credit. With an invitation, the flow starts with what that has left. */
VERIFIED_ONCE int track(struct limiter *limiter, const struct visit *visit,
			struct flow_note *invitation)
{
	struct credit_record *flow;
	bool is_new = false;

	if (!limiter || !visit)
		return 0;
	flow = hold_record(limiter, visit, &weir_cred_slot, BY_FLOW,
			   find_record(&weir_cred_slot, BY_FLOW), CLAIM_FLOW);
	if (!flow)
		return track_coarsely(limiter, visit);
	if (!record_is_live(limiter, visit, &flow->head)) {
		flow->credit = 0;
		flow->answered_tick = visit->tick - limiter->ticks;
		is_new = flow->standing != ANSWERED_ONCE;
	}
	if (is_new || is_another_connection(limiter, visit, flow))
		start_flow(visit, flow);
	keep_alive(limiter, visit, flow);
	follow_sent(visit, flow);
	flow->tx += visit->segments;
	if (!invitation) {
		flow->debt = MIN(flow->debt + visit->segments, DEBT_MAX);
	} else if (invitation->marks & OPENS_FLOW) {
		add_credit(limiter, visit, flow, invitation->left, CREDIT_MAX);
		invitation->left = 0;
		flow->rx++;
	}
	return 0;
}

/*
 * A refused segment that continues its flow and acknowledges more than before shows replies that
 * come by another way. A flooder could imitate that, so it earns nothing but a warning.
 */
static __always_inline void note_one_way(const struct visit *visit,
					 const struct credit_record *flow)
{
	struct one_way *one_way = element(&weir_one_way, 0);

	if (!one_way || one_way->refused_ns == visit->now_ns || flow->rx ||
	    (visit->flags & (TCP_SYN | TCP_ACK | TCP_RST)) != TCP_ACK ||
	    visit->seq - flow->acked > flow->sent - flow->acked || visit->ack == flow->received ||
	    (flow->received && visit->ack - flow->received > UNSEEN_BYTES_MAX))
		return;
	one_way->flow = visit->flow;
	one_way->refused_ns = visit->now_ns;
}

/* `flow` may be NULL, or dead. */
VERIFIED_ONCE int send_without_credit(struct limiter *limiter, struct visit *visit,
				      const struct packet *pkt, struct credit_record *flow)
{
	struct flow_note *invitation;
	struct pair_hint *hint;
	enum verdict verdict;

	if (!limiter || !visit || !pkt || stays_on_link(pkt) || is_exempt(limiter, visit, pkt))
		return NEXT;
	hint = hint_for(limiter, visit);
	invitation = is_unheard(limiter, visit, hint) ? NULL : take_invitation(limiter, visit);
	if (invitation) {
		visit->reply_tick = invitation->tick;
		if ((flow && record_is_live(limiter, visit, &flow->head)) ||
		    invitation->marks & OPENS_FLOW)
			track(limiter, visit, invitation);
		return NEXT;
	}
	verdict = draw_allowances(limiter, visit, flow);
	if (verdict != NEXT && flow)
		note_one_way(visit, flow);
	if (verdict == NEXT)
		track(limiter, visit, NULL);
	else if (!flow && hint->sprayed_tick != (__u16)visit->tick)
		hint->sprayed_tick = visit->tick;
	else if (flow && !settings.replaying && is_monitoring()) /* it goes all the same */
		follow_sent(visit, flow);
	return verdict;
}

/* A SYN is never on credit, and its SYN-ACK repays nothing until the handshake is complete. */
static __always_inline enum verdict send_on_credit(struct limiter *limiter, struct visit *visit,
						   const struct packet *pkt)
{
	const struct pair_hint *hint = hint_for(limiter, visit);
	bool is_spray =
		hint->sprayed_tick == (__u16)visit->tick && is_unheard(limiter, visit, hint);
	struct credit_record *flow = is_spray ? NULL : find_record(&weir_cred_slot, BY_FLOW);

	if (!stays_alive(limiter, visit, flow) || visit->flags & TCP_SYN ||
	    !draw_credit(limiter, visit, flow))
		return send_without_credit(limiter, visit, pkt, flow);
	follow_sent(visit, flow);
	flow->tx += visit->segments;
	if (flow->standing == CALLED && visit->flags & TCP_ACK && visit->ack == flow->received) {
		visit->reply_tick = flow->answered_tick;
		repay(limiter, visit, flow->debt, BONUS_CREDIT, BONUS_CREDIT);
		flow->standing = ANSWERED_ONCE;
		flow->debt = 0;
	}
	return NEXT;
}

VERIFIED_ONCE int hear_stranger(struct limiter *limiter, const struct visit *visit)
{
	struct credit_record *pair;

	if (!limiter || !visit)
		return 0;
	invite(limiter, visit);
	pair = answers_sent(limiter, visit) ? find_record(&weir_cred_slot, BY_PAIR) : NULL;
	if (pair) {
		__u32 ratio = rules_of(limiter)->ratio;

		pair->rx += visit->segments;
		repay(limiter, visit, 1, ratio - MIN(credit_of(limiter, visit, pair), ratio), 0);
	}
	return 0;
}

/* What a reply earns first pays back what the flow has taken from the allowances. */
static __always_inline void reward(struct limiter *limiter, const struct visit *visit,
				   struct credit_record *flow, __u32 earned)
{
	bool first = !is_answered_lately(limiter, visit, flow);
	__u32 repaid = 0, bonus = first ? BONUS_CREDIT : 0;

	if (first && visit->is_tcp)
		earned += FIRST_CREDIT;
	if (flow->debt && !(visit->flags & TCP_SYN)) {
		repaid = MIN(earned, (__u32)flow->debt);
		flow->debt -= repaid;
		repay(limiter, visit, repaid, bonus, bonus);
	}
	add_credit(limiter, visit, flow, earned - repaid, CREDIT_MAX);
	if (visit->flags & TCP_SYN)
		flow->standing = CALLED;
}

static __always_inline void hear_for_credit(struct limiter *limiter, const struct visit *visit)
{
	__u32 ratio = rules_of(limiter)->ratio, earned;
	struct pair_hint *hint = hint_for(limiter, visit);
	struct credit_record *flow;

	if (visit->is_error)
		return;
	if (hint->heard_tick != (__u16)visit->tick)
		hint->heard_tick = visit->tick;
	flow = (visit->flags & (TCP_SYN | TCP_ACK)) == TCP_SYN
		       ? NULL
		       : find_record(&weir_cred_slot, BY_FLOW);
	if (!stays_alive(limiter, visit, flow)) {
		hear_stranger(limiter, visit);
		return;
	}
	flow->rx += visit->segments;
	if (visit->is_tcp)
		earned = earned_by_tcp(visit, flow, ratio);
	else
		earned = earned_by_datagram(flow, credit_of(limiter, visit, flow), ratio);
	if (earned || !visit->is_tcp)
		reward(limiter, visit, flow, earned);
}
