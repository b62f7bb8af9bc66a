/* The cookie that an open connection carries in its timestamps. */
#include "cookies/ends.h"

Test(cookies, the_right_numbers_without_the_cookie_are_not_enough)
{
	struct segment ack = splice_flow(linux_syn), forged = ack;

	forged.tsecr ^= 0x100;
	cr_assert_eq(admitted(forged, 1), 0);
	forged.stamps = false;
	inbound.payload_len = 1;
	cr_assert_eq(admitted(forged, 1), 0);
	cr_assert_eq(admitted(ack, 100), 100);
	cr_assert_eq(rig_counters().no_cookie.packets, 2);
}

Test(cookies, keep_alives_without_timestamps_pass_at_a_trickle)
{
	static const struct {
		const char *habit;
		int seq, ack, payload_len;
		bool passes;
	} forms[] = {
		{ "macOS, iOS and the BSDs", -1, 0, 0, true },
		{ "one garbage byte, as Windows sends", -1, 0, 1, true },
		{ "4.2BSD, whose acknowledgement is old too", -1, -1, 0, true },
		{ "the answer to the server's keep-alive", 0, 0, 0, true },
		{ "new data", -1, 0, 2, false },
		{ "a guess at the number", -2, 0, 0, false },
		{ "a guess at the number", 1, 0, 0, false },
	};

	for (size_t i = 0; i < ARRAY_SIZE(forms); i++, outbound.dport = ++inbound.sport) {
		struct segment ack, probe;

		inbound.payload_len = 0;
		ack = splice_flow(linux_syn);
		probe = (struct segment){ ack.seq + forms[i].seq, ack.ack + forms[i].ack, ACK };
		wait_s(7200);
		inbound.payload_len = forms[i].payload_len;
		cr_assert_eq(admitted(probe, 1), forms[i].passes, "%s", forms[i].habit);
		if (forms[i].passes)
			cr_assert_eq(from_client(probe).ack, SERVER_ISN + 1 + forms[i].ack);
		cr_assert_lt(admitted(probe, 100), 50);
	}
}

Test(cookies, a_client_that_is_not_answered_is_left_a_trickle_until_it_is)
{
	const struct segment syns[] = { linux_syn, windows_syn };

	for (size_t i = 0; i < ARRAY_SIZE(syns); i++, outbound.dport = ++inbound.sport) {
		struct segment ack = splice_flow(syns[i]);
		int passed;

		wait_s(EPOCH_S);
		cr_assert_eq(admitted(ack, 100), 100);
		wait_s(EPOCH_S);
		passed = admitted(ack, 100);
		cr_assert(passed >= 10 && passed < 15, "%d passed", passed);
		cr_assert_lt(admitted((struct segment){ ack.seq, .flags = RST }, 100), 5);
		wait_s(24L * 3600);
		ack.tsecr = server_says(SERVER_TSVAL + 1).tsval;
		cr_assert_eq(admitted(ack, 100), 100);
	}
	cr_assert_gt(rig_counters().expired_cookie.packets, 170);
}

Test(cookies, stamps_only_rise_and_echoes_give_back_the_server_s_timestamps)
{
	struct segment ack = splice_flow(linux_syn);
	uint32_t tsval = SERVER_TSVAL;

	random_seed(3);
	for (int round = 0; round < 20000; round++) {
		uint32_t earlier = tsval, stamp;
		bool pauses = round > 10000 && !random_below(20);

		tsval += pauses ? 256 + random_below(1 << 28) : 1 + random_below(255);
		if (pauses || round % 100 == 0)
			wait_s(EPOCH_S);
		stamp = server_says(tsval).tsval;
		cr_assert_gt((int32_t)(stamp - ack.tsecr), 0, "round %d", round);
		cr_assert_eq(from_client(ack).tsecr, earlier, "round %d", round);
		ack.tsecr = stamp;
		cr_assert_eq(from_client(ack).tsecr, tsval, "round %d", round);
	}
}

/* RFC 7323, section 5.2. The server ignores a reset that is only near the right number. */
Test(cookies, a_reset_s_echo_does_not_stop_the_stamps)
{
	struct segment ack = splice_flow(linux_syn), reset = ack;

	reset.flags = RST;
	reset.seq += 100;
	reset.tsecr += 1000U << 20;
	cr_assert_eq(admitted(reset, 1), 1);
	cr_assert_gt((int32_t)(server_says(SERVER_TSVAL + 10).tsval - ack.tsecr), 0);
}

Test(cookies, months_of_keep_alives_that_the_client_never_records_leave_paws_working)
{
	struct segment ack = splice_flow(linux_syn);

	for (uint32_t probe = 1; probe < 5000; probe++) {
		if (probe % 1000 == 0)
			run("protect key random");
		wait_s(7200);
		cr_assert_gt(
			(int32_t)(server_says(SERVER_TSVAL + probe * 100000).tsval - ack.tsecr), 0);
		cr_assert_eq(admitted(ack, 1), 1);
	}
}

Test(cookies, a_stateless_box_checks_stamps_and_keeps_no_flow_for_them)
{
	struct segment ack = splice_flow(linux_syn), forged = ack, handshake;
	AUTO_CLOSE int flows = optional_open(rig_session.datapath, &flow_table);
	struct flow_key key;

	cr_assert(!bpf_map_get_next_key(flows, NULL, &key) && !bpf_map_delete_elem(flows, &key));
	run("protect add tcp %d stateless", SERVER_PORT);
	handshake = ack_of(greet(linux_syn));
	cr_assert_eq(from_client(handshake).ack, handshake.ack);
	cr_assert_eq(
		from_server((struct segment){ .flags = ACK, .stamps = true, .tsval = ack.tsecr })
			.tsval,
		ack.tsecr);
	forged.tsecr ^= 0x100;
	cr_assert(admitted(ack, 100) == 100 && admitted(forged, 100) == 0);
	run("protect key %s", file_of(OTHER_KEY));
	cr_assert_eq(admitted(ack, 100), 100, "the former key is still believed");
	wait_s(2 * EPOCH_S);
	cr_assert_lt(admitted(ack, 100), 15);
	cr_assert_neq(bpf_map_get_next_key(flows, NULL, &key), 0);

	wait_s(-2 * EPOCH_S);
	run("protect key random");
	cr_assert_eq(admitted(ack, 100), 0);
}
