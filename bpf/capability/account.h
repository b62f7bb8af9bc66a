/* Mints and checks capabilities, and holds each flow to its terms (TVA, sections 3.4 to 3.7). */
#pragma once

#include "maps.h"

#define TICK_NS (NS_PER_S / TICKS_PER_S)
#define LONGEST_NS ((GRANT_S_MAX + 1) * NS_PER_S) /* after which any capability has expired */

/*
 * The hash takes all of the clock, whose high bits change the secret each time that the stamp
 * wraps. So the stamp's next round does not bring an old capability back.
 */
VERIFIED_ONCE int mint(const struct router_table *table, const struct packet *pkt, __u64 tick,
		       __u64 *precapability)
{
	if (table && pkt && precapability)
		*precapability =
			tick << STAMP_SHIFT | (hash_addresses(table->secret, &pkt->src, &pkt->dst,
							      pkt->traits & IS_IPV6, tick) &
					       HASH_MASK);
	return 0;
}

/* What a regular packet shows to one router. */
struct showing {
	__u64 now_ns;
	__u64 nonce;
	__u64 capability;
	__u16 terms; /* 0 if it has only a nonce */
};

static __always_inline __u16 age_of(__u16 stamp, __u64 tick)
{
	return tick - stamp;
}

static __always_inline bool is_genuine(const struct router_table *table, const struct packet *pkt,
				       const struct showing *shown, __u64 tick)
{
	__u16 age = age_of(shown->capability >> STAMP_SHIFT, tick);
	__u64 capability = 0;

	if (!terms_are_allowed(shown->terms) || age >= granted_s(shown->terms) * TICKS_PER_S)
		return false;
	mint(table, pkt, tick - age, &capability);
	apply_terms(&capability, shown->terms);
	return capability == shown->capability;
}

static __always_inline __u32 own_or_first_to_end(const struct account_bucket *bucket, __u32 flow)
{
	__u32 place = 0;

#pragma unroll
	for (__u32 i = 0; i < ACCOUNTS_PER_BUCKET; i++)
		if (bucket->flows[i] == flow)
			return i;
#pragma unroll
	for (__u32 i = 1; i < ACCOUNTS_PER_BUCKET; i++)
		if (bucket->accounts[i].paid_until_ns < bucket->accounts[place].paid_until_ns)
			place = i;
	return place;
}

/* The flow's own place, or else the one whose ttl ends first. */
static __always_inline __u32 place_for(const struct account_bucket *bucket, __u32 flow)
{
	return unknown(own_or_first_to_end(bucket, flow)) % ACCOUNTS_PER_BUCKET;
}

/*
 * Only a newer capability starts the count again. Figure 6 would do that for any new nonce, and a
 * sender could then use one capability for ever.
 */
static __always_inline bool take_showing(struct account *account, bool is_own,
					 const struct showing *shown, __u64 tick)
{
	__u16 stamp = shown->capability >> STAMP_SHIFT;

	if (!is_own && account->paid_until_ns > shown->now_ns) {
		count_event(weir_cap_events, no_room);
		return false;
	}
	if (is_own && age_of(stamp, tick) > age_of(account->stamp, tick))
		return false;
	if (!is_own || stamp != account->stamp)
		account->bytes = 0;
	account->stamp = stamp;
	account->terms = shown->terms;
	barrier();
	account->nonce = shown->nonce;
	return true;
}

/* Any number of CPUs may do this at once. The last packets of a grant may race for what is left. */
static __always_inline bool debit(struct account *account, __u32 bytes, __u64 now, __u64 tick)
{
	__u16 terms = READ_ONCE(account->terms);
	__u64 paid_ns = READ_ONCE(account->paid_until_ns);

	if (age_of(account->stamp, tick) >= granted_s(terms) * TICKS_PER_S ||
	    account->bytes + bytes > granted_bytes(terms) ||
	    __sync_fetch_and_add(&account->bytes, bytes) + bytes > granted_bytes(terms))
		return false;
	if (paid_ns < now)
		__sync_val_compare_and_swap(&account->paid_until_ns, paid_ns, now);
	__sync_fetch_and_add(&account->paid_until_ns, time_worth_ns(bytes, terms));
	if (READ_ONCE(account->paid_until_ns) > now + LONGEST_NS)
		account->paid_until_ns = now + LONGEST_NS;
	return true;
}

static __always_inline bool is_held_by(const struct account_bucket *bucket, __u32 place, __u32 flow,
				       __u64 now)
{
	return bucket->flows[place] == flow &&
	       now < bucket->accounts[place].paid_until_ns + LONGEST_NS;
}

/* Gives a genuine capability its account, and charges the packet to it. */
static __always_inline bool open_account(struct account_bucket *bucket, __u32 flow,
					 const struct showing *shown, __u32 bytes, __u64 tick)
{
	struct account *account;
	bool is_valid;
	__u32 place;

	if (!try_lock(&bucket->busy))
		return false;
	place = place_for(bucket, flow);
	account = &bucket->accounts[place];
	is_valid =
		take_showing(account, is_held_by(bucket, place, flow, shown->now_ns), shown, tick);
	if (is_valid) {
		bucket->flows[place] = flow;
		is_valid = debit(account, bytes, shown->now_ns, tick);
	}
	unlock(&bucket->busy);
	return is_valid;
}

/*
 * Whether the packet is authorised. If so, it has been charged. Neither a known nonce nor a forgery
 * takes the lock, so that a flood or a stalled CPU demotes no flow that has an account.
 */
VERIFIED_ONCE int honour(struct router_table *table, const struct packet *pkt,
			 const struct showing *shown)
{
	struct account_bucket *bucket;
	__u32 flow, place, bytes;
	__u64 hash, tick;

	if (!table || !pkt || !shown)
		return false;
	hash = address_mix(address_mix(table->seed, &pkt->src), &pkt->dst);
	flow = hash >> 32;
	bucket = &table->buckets[(hash & table->bucket_mask) % ACCOUNT_BUCKETS];
	tick = shown->now_ns / TICK_NS;
	bytes = pkt->length * pkt->segments;
	place = place_for(bucket, flow);
	if (is_held_by(bucket, place, flow, shown->now_ns) &&
	    bucket->accounts[place].nonce == shown->nonce)
		return debit(&bucket->accounts[place], bytes, shown->now_ns, tick);
	return is_genuine(table, pkt, shown, tick) &&
	       open_account(bucket, flow, shown, bytes, tick);
}
