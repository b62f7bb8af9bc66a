/* What the table of flows translates, keeps and loses. */
#include "cookies/ends.h"

Test(cookies, numbers_windows_and_sack_blocks_are_translated)
{
	struct segment ack = splice_flow(linux_syn), seen = server_says(SERVER_TSVAL + 5);

	cr_assert(seen.seq == ack.ack && seen.window == 64 << 10 >> 9);
	ack.edges[0] = ack.ack + 100;
	ack.edges[1] = ack.ack + 200;
	seen = from_client(ack);
	cr_assert(seen.ack == SERVER_ISN + 1 && seen.tsecr == SERVER_TSVAL && seen.seq == ack.seq);
	cr_assert(seen.edges[0] == SERVER_ISN + 101 && seen.edges[1] == SERVER_ISN + 201);
}

Test(cookies, an_idle_flow_outlasts_churn_of_ten_times_the_table)
{
	struct segment ack, reset = { CLIENT_ISN + 1, .flags = RST };
	char client[PREFIX_TEXT_MAX];
	struct frame_spec idle = inbound;

	run("protect flows 32768");
	ack = splice_flow(linux_syn);
	inbound.src = outbound.dst = client;
	for (int i = 0; i < 10 * 32768; i++) {
		snprintf(client, sizeof(client), "10.%d.%d.%d", i >> 16, i >> 8 & 255, i & 255);
		if (i % 3 == 0) { /* the server never answers */
			cr_assert(admitted(ack_of(greet(linux_syn)), 1));
			continue;
		}
		splice_flow(linux_syn);
		if (i % 3 == 1)
			cr_assert(admitted(reset, 1));
		else /* the server closes, and the client is gone */
			from_server((struct segment){ SERVER_ISN + 1, CLIENT_ISN + 1, FIN | ACK });
		if (i % 1000 == 1)
			wait_s(EPOCH_S);
	}
	inbound = idle;
	cr_assert_eq(from_client(ack).ack, SERVER_ISN + 1);
}

/* A cookie moves with the client's ISN, and after these steps it lies just behind the last one. */
Test(cookies, a_new_handshake_replaces_a_flow_whose_numbers_it_happens_to_fit)
{
	static const uint32_t steps[] = { 2584, 6765, 17711, 46368 };
	struct segment syn = windows_syn;

	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		struct segment old, ack;

		outbound.dport = ++inbound.sport;
		old = splice_flow(windows_syn);
		syn.seq = CLIENT_ISN + steps[i];
		ack = ack_of(greet(syn));
		cr_assert_lt(old.ack - ack.ack, 1 << 20, "%u", old.ack - ack.ack);
		cr_assert_eq(from_client(ack).flags, SYN);
	}
}

/* Its server speaks first, with numbers that are near the client's by chance, or far from them. */
Test(cookies, a_lost_flow_is_reset_whatever_its_server_s_numbers)
{
	const uint32_t distances[] = { 1 << 20, 1 << 30 };

	for (size_t i = 0; i < ARRAY_SIZE(distances); i++, outbound.dport = ++inbound.sport) {
		AUTO_CLOSE int flows = optional_open(rig_session.datapath, &flow_table);
		struct segment ack = splice_flow(linux_syn);
		struct frame *frame = NULL;
		struct flow_key key;
		int code = XDP_DROP;

		ack.seq += 100; /* or it would prove the handshake anew */
		while (!bpf_map_get_next_key(flows, NULL, &key))
			bpf_map_delete_elem(flows, &key);
		from_server((struct segment){ ack.ack + distances[i], ack.seq, ACK });
		for (int repeats = 0; repeats <= 2 && code != XDP_TX; repeats++) {
			usleep(200000);
			code = rig_rewrite(HOOK_XDP, frame = segment_frame(inbound, ack));
		}
		cr_assert(code == XDP_TX && segment_of(frame).flags == RST &&
			  segment_of(frame).seq == ack.ack);
	}
	cr_assert_eq(rig_counters().lost_flow.packets, ARRAY_SIZE(distances));
}

Test(cookies, a_flow_that_finds_no_room_is_counted)
{
	struct segment ack = ack_of(greet(linux_syn));
	struct cookie_common common;

	assert_done(optional_install(rig_session.datapath, &flow_table, -1));
	cr_assert_eq(admitted(ack, 1), 0);
	assert_done(bpf_map_lookup_elem(datapath_map(rig_session.datapath, "weir_common"),
					&(__u32){ 0 }, &common));
	cr_assert(common.failed_inserts == 1 && rig_counters().no_room.packets == 1);
}
