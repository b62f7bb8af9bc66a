/* A capability router: TVA's figures 3 to 6. */
#include <sodium.h>

#include "capability/capability.h"
#include "support/race.h"
#include "support/shim.h"

#define SENDER "10.0.0.1"
#define RECEIVER "192.0.2.1"
#define USUAL TERMS(32, 10)

static void start(void)
{
	rig_start();
	rig_do("capability router");
	trace_begin();
}

TestSuite(capability, .init = start, .fini = trace_stop, .timeout = 300);

static bool by_tc;

static uint64_t precapability(const char *src, const char *dst)
{
	struct frame *frame = SHIM_FRAME(src, dst);

	frame_through(frame, by_tc);
	cr_assert_eq(shim_field(frame, 0, 4), 0x10110201);
	return shim_field(frame, 10, 8);
}

/* With libsodium's SipHash, as a destination would. */
static uint64_t with_terms(uint64_t pre, uint16_t terms)
{
	uint64_t key[2] = { htole64(pre) }, message = htole64(terms), hash;

	crypto_shorthash((uint8_t *)&hash, (uint8_t *)&message, sizeof(message), (uint8_t *)key);
	return pre >> 48 << 48 | le64toh(hash) << 16 >> 16;
}

static struct shim_spec granted(const char *src, const char *dst, uint16_t terms)
{
	return (struct shim_spec){ src,		 dst,
				   SHIM_REGULAR, random_bits() >> 16,
				   terms,	 with_terms(precapability(src, dst), terms) };
}

static bool is_honoured(struct shim_spec spec, enum shim_type kind)
{
	struct frame *frame;

	spec.kind = kind;
	frame = shim_frame(&spec);
	frame_through(frame, by_tc);
	cr_assert_eq(shim_field(frame, 0, 1) & ~SHIM_DEMOTED, 0x10 | kind);
	return !(shim_field(frame, 0, 1) & SHIM_DEMOTED);
}

Test(capability, a_capability_is_good_only_for_its_addresses_its_terms_and_its_time)
{
	static const char *const ends[][3] = { { SENDER, RECEIVER, "10.0.0.2" },
					       { "2001:db8::7", "2001:db8::1", "2001:db8::8" } };

	for (int run = 0; run < 4; run++) {
		const char *const *end = ends[run % 2];
		struct shim_spec good, bad;
		double begun = 1000 * run;

		by_tc = run / 2;
		trace_at(begun);
		good = granted(end[0], end[1], USUAL);
		cr_assert(!is_honoured(good, SHIM_NONCE_ONLY), "before the router has it");
		for (int bit = 0; bit < 64 + 16 + 2; bit++) {
			bad = good;
			bad.capability ^= bit < 64 ? 1ULL << bit : 0;
			bad.terms ^= bit >= 64 ? 1 << (bit - 64) : 0;
			bad.src = bit == 80 ? end[2] : bad.src;
			bad.dst = bit == 81 ? end[2] : bad.dst;
			cr_assert(!is_honoured(bad, SHIM_REGULAR), "bit %d", bit);
		}
		cr_assert(is_honoured(good, SHIM_REGULAR) && is_honoured(good, SHIM_NONCE_ONLY));
		bad = good;
		bad.nonce ^= 1ULL << 47;
		cr_assert(!is_honoured(bad, SHIM_NONCE_ONLY));
		trace_at(begun + 9.9);
		cr_assert(is_honoured(good, SHIM_NONCE_ONLY));
		for (int late = 10; late < 600; late++) {
			trace_at(begun + late);
			cr_assert(!is_honoured(good, SHIM_REGULAR + late % 2), "at %d s", late);
		}
	}
	cr_assert(!is_honoured(granted(SENDER, RECEIVER, TERMS(3, 10)), SHIM_REGULAR), "too slow");
}

Test(capability, a_precapability_starts_with_the_seconds_and_its_secret_changes)
{
	uint64_t first = precapability(SENDER, RECEIVER), later;

	trace_at(3);
	cr_assert_eq((precapability(SENDER, RECEIVER) - (first >> 48 << 48)) >> 48, 3 << 8);
	trace_at(256);
	later = precapability(SENDER, RECEIVER);
	cr_assert(later >> 48 == first >> 48 && later != first);
}

static int kilobytes_honoured(struct shim_spec spec, int tries)
{
	int honoured = 0;

	spec.length = 1024;
	while (tries--)
		honoured += is_honoured(spec, SHIM_REGULAR);
	return honoured;
}

Test(capability, only_a_renewal_brings_more_than_n_bytes)
{
	struct shim_spec first = granted(SENDER, RECEIVER, USUAL), second = first;
	struct frame *frame;

	cr_assert_eq(kilobytes_honoured(first, 20), 20);
	trace_at(0.01);
	second.kind = SHIM_RENEWAL;
	second.length = 1024;
	frame = shim_frame(&second);
	frame_through(frame, false);
	cr_assert_eq(shim_field(frame, 8, 2), 0x0101, "the pointer has moved on");
	second.capability = with_terms(shim_field(frame, 12, 8), USUAL);
	second.nonce = first.nonce + 100;

	first.nonce++;
	cr_assert_eq(kilobytes_honoured(first, 20), 11, "a new nonce starts no new count");
	cr_assert_eq(kilobytes_honoured(second, 10), 10);
	cr_assert_eq(kilobytes_honoured(first, 1), 0, "nor does going back");
	cr_assert_eq(kilobytes_honoured(second, 40), 22);
	second.kind = SHIM_RENEWAL;
	frame = shim_frame(&second);
	frame_through(frame, false);
	cr_assert_eq(shim_field(frame, 12, 8), second.capability,
		     "a demoted packet renews nothing");
}

/* A hypervisor may take a CPU away for milliseconds, while it is opening some flow's account. */
Test(capability, a_flow_keeps_its_grant_while_another_cpu_holds_the_lock)
{
	struct shim_spec spec = granted(SENDER, RECEIVER, USUAL);
	AUTO_UNMAP struct mapped accounts = {};
	struct router_table *table;

	cr_assert_eq(mapped_open(&accounts, rig_session.datapath, &account_map), 1);
	table = accounts.value;
	table->bucket_mask = 0;
	spec.length = 1024;
	cr_assert(is_honoured(spec, SHIM_REGULAR));
	table->buckets[0].busy = true;
	cr_assert(is_honoured(spec, SHIM_NONCE_ONLY));
	cr_assert_eq(kilobytes_honoured(spec, 40), 30, "and is still held to its terms");
}

#define RACED_KB 1023
#define RACED_BYTES 64
#define RACED_PACKETS (RACED_KB * 1024 / RACED_BYTES)

static struct frame raced;
static int demoted[2];

static void send_half_of_grant(int cpu)
{
	for (int i = 0; i < RACED_PACKETS / 2; i++) {
		struct frame frame = raced;

		rig_rewrite(HOOK_XDP, &frame);
		demoted[cpu] += !!(shim_field(&frame, 0, 1) & SHIM_DEMOTED);
	}
}

Test(capability, a_flow_on_two_cpus_gets_exactly_its_bytes)
{
	struct shim_spec spec;

	rig_load();
	spec = granted(SENDER, RECEIVER, TERMS(RACED_KB, GRANT_S_MAX));
	spec.length = RACED_BYTES;
	raced = *shim_frame(&spec);
	cr_assert(is_honoured(spec, SHIM_REGULAR));
	run_on_two_cpus(send_half_of_grant);
	cr_assert_eq(demoted[0] + demoted[1], 1, "%d and %d", demoted[0], demoted[1]);
}

#define FLOWS 8
#define HELD 2

/*
 * Four accounts for eight senders, who change nonces and go back to older capabilities. Most keep
 * to their rate, so that their accounts are reclaimed, and then send all they can at the end.
 */
Test(capability, no_capability_carries_more_than_2n_bytes_under_any_pressure)
{
	struct held {
		struct shim_spec spec;
		double since, patience;
		uint32_t sent;
	} held[FLOWS][HELD] = {};
	char sources[FLOWS][PREFIX_TEXT_MAX];
	AUTO_UNMAP struct mapped accounts = {};
	double most = 0;

	cr_assert_eq(mapped_open(&accounts, rig_session.datapath, &account_map), 1);
	((struct router_table *)accounts.value)->bucket_mask = 0;
	random_seed(8);
	for (int step = 0; step < 200000; step++) {
		uint32_t flow = random_below(FLOWS), limit;
		struct held *one = &held[flow][!random_below(8)];
		double now = step * 0.004, used;

		trace_at(now);
		snprintf(sources[flow], sizeof(*sources), "10.0.0.%u", flow);
		if (now >= one->since + 2 * granted_s(one->spec.terms))
			*one = (struct held){ granted(sources[flow], RECEIVER,
						      TERMS(4 + random_below(8),
							    1 + random_below(10))),
					      now, random_below(4) ? 0.9 : 0 };
		limit = granted_bytes(one->spec.terms);
		used = (now - one->since) / granted_s(one->spec.terms);
		one->spec.nonce += !random_below(4);
		one->spec.length = 60 + random_below(700);
		if (used < one->patience && one->sent + one->spec.length > used * limit * 0.9)
			continue;
		for (int burst = used < one->patience ? 1 : 30;
		     burst && is_honoured(one->spec, SHIM_REGULAR + random_below(3)); burst--)
			one->sent += one->spec.length;
		cr_assert_leq(one->sent, 2 * limit, "at step %d", step);
		most = MAX(most, (double)one->sent / limit);
	}
	cr_assert_gt(most, 1.5, "only %.2f N, so no account has been reclaimed", most);
	cr_assert_gt(event_count("capability", "no_room"), 1000);
}

Test(capability, a_request_with_no_slot_left_still_gets_this_routers_path)
{
	struct frame *frame = SHIM_FRAME(SENDER, RECEIVER, .path = 0x1234);
	uint64_t path;

	cr_assert_eq(rig_rewrite(HOOK_XDP, frame), XDP_PASS);
	path = shim_field(frame, 18, 2);
	cr_assert(shim_field(frame, 2, 2) == 0x0202 && shim_field(frame, 8, 2) == 0x1234);
	frame_set16(frame, frame->transport_offset + 18, ~path);
	cr_assert_eq(rig_rewrite(HOOK_XDP, frame), XDP_PASS);
	cr_assert(shim_field(frame, 2, 2) == 0x0202 && shim_field(frame, 18, 2) == path);
}

Test(capability, filters_see_through_a_shim_unless_it_is_malformed)
{
	static const uint16_t spoilt[][2] = { { 0, 0x0011 }, { 0, 0x3011 }, { 0, 0x1033 },
					      { 0, 0x10fd }, { 0, 0x1411 }, { 2, 0x0000 },
					      { 2, 0x0900 }, { 2, 0x0203 } };
	struct frame *frame = SHIM_FRAME(SENDER, RECEIVER);

	rig_do("filter add proto udp dport 9");
	expect_frame(DROP_FILTER, frame);
	for (size_t len = frame->len - 1; len > frame->transport_offset; len--)
		expect_frame(len >= frame->transport_offset + 28 ? DROP_TRUNCATED : PASS,
			     frame_shorten(frame, len));
	for (size_t i = 0; i < ARRAY_SIZE(spoilt); i++) {
		frame = SHIM_FRAME(SENDER, RECEIVER);
		frame_set16(frame, frame->transport_offset + 28, 9);
		expect_frame(PASS, frame_set16(frame, frame->transport_offset + spoilt[i][0],
					       spoilt[i][1]));
	}
	rig_do("capability off");
	expect_frame(PASS, SHIM_FRAME(SENDER, RECEIVER));
}
