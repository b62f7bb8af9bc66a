/* The default limiter: what earns credit, and the bound on what goes without. */
#include "support/trace.h"
#include "symmetry/enforce.h"

#define HOST "192.0.2.1"
#define PEER "198.51.100.7"
#define PAIR_BURST 64
#define STREAM_BURST 56 /* of those, for one flow */
#define FIRST_CREDIT 32
#define MSS 1000
#define ISN 0xfffff000U /* so that the numbers wrap */
#define PEER_ISN 5000

TRACE_SUITE(credit);

static const struct tuple udp = { HOST, PEER, 40000, 443 };
static const struct tuple tcp = { HOST, PEER, 40000, 443, IPPROTO_TCP };

static struct segment data_at(uint32_t segments)
{
	return (struct segment){ ISN + 1 + segments * MSS, PEER_ISN + 1, ACK };
}

static struct segment ack_of(uint32_t segments)
{
	return (struct segment){ PEER_ISN + 1, ISN + 1 + segments * MSS, ACK };
}

static int send_syn(struct tuple flow)
{
	return segments_out(flow, (struct segment){ ISN, .flags = SYN }, 0, 1);
}

static void answer_syn(struct tuple flow)
{
	segment_in(flow, (struct segment){ PEER_ISN, ISN + 1, SYN | ACK }, 0);
}

static void shake_hands(struct tuple flow)
{
	cr_assert(send_syn(flow));
	answer_syn(flow);
	cr_assert(segments_out(flow, data_at(0), 0, 1));
}

static struct tuple from_port(struct tuple flow, int port)
{
	flow.near_port = port;
	return flow;
}

/* From then on, only credit and invitations let a packet go to the peer. */
static void exhaust_pair(void)
{
	for (int port = 1; port <= PAIR_BURST + 8; port++)
		packets_out(from_port(udp, 50000 + port), 1);
	cr_assert_eq(packets_out(from_port(udp, 2), 1), 0);
}

static bool warns(void)
{
	AUTO_DECREF json_t *warnings = json_array();

	symmetry_defence.check(rig_session.datapath, warnings);
	return json_array_size(warnings);
}

Test(credit, only_a_cut_connection_whose_sender_hears_replies_is_warned_of)
{
	trace_start("");
	cr_assert_eq(packets_out(udp, 100), STREAM_BURST);
	for (int i = 0; i < 100; i++) {
		send_syn(from_port(tcp, 1));
		segments_out(from_port(tcp, 2), data_at(i), MSS, 1);
		segments_out(from_port(tcp, 3), (struct segment){ random(), random(), ACK }, 0, 1);
	}
	cr_assert_not(warns(), "floods of datagrams, of SYNs and of ACKs");
	trace_start("");
	cr_assert(send_syn(tcp));
	cr_assert_eq(segments_out(tcp, data_at(0), MSS, STREAM_BURST - 1), STREAM_BURST - 1);
	cr_assert_not(warns(), "nothing has been cut yet");
	cr_assert_eq(segments_out(tcp, data_at(STREAM_BURST - 1), MSS, 1), 0);
	cr_assert(warns());
}

Test(credit, no_reply_means_a_burst_and_then_eight_a_window)
{
	int passed = 0;

	trace_start("");
	cr_assert_eq(packets_out(udp, 1000), STREAM_BURST);
	cr_assert_eq(packets_out(from_port(udp, 9), 1000), PAIR_BURST - STREAM_BURST);
	for (int second = 1; second <= 100; second++) {
		trace_at(second);
		passed += packets_out(udp, 5) + packets_out(from_port(udp, second), 5) +
			  send_syn(from_port(tcp, second));
	}
	cr_assert_eq(passed, 80);
}

Test(credit, a_destination_that_falls_silent_is_left_alone_within_a_window)
{
	trace_start("");
	for (int i = 0; i < 200; i++) {
		cr_assert_eq(packets_out(udp, 10), 10);
		packets_in(udp, 1);
	}
	trace_at(9.9);
	cr_assert_eq(packets_out(udp, 100), 100);
	trace_at(10);
	cr_assert_eq(packets_out(udp, 1000), STREAM_BURST);
}

Test(credit, a_reply_is_worth_the_ratio_and_no_more)
{
	int passed = 0;

	trace_start("ratio 20");
	for (int i = 0; i < 100; i++) {
		passed += packets_out(udp, 100);
		packets_in(udp, 1);
	}
	cr_assert(passed >= 99 * 20 && passed <= PAIR_BURST + 2 + 99 * 20, "%d", passed);
}

Test(credit, a_download_saves_nothing_up_for_a_flood)
{
	trace_start("");
	packets_out(udp, 1);
	packets_in(udp, 5000);
	cr_assert_leq(packets_out(udp, 5000), 64 + PAIR_BURST + 2);
}

Test(credit, slow_start_with_an_ack_for_64_segments_and_then_a_long_recovery)
{
	uint32_t sent = 0, acked = 0, window = 10;

	trace_start("");
	shake_hands(tcp);
	exhaust_pair();
	for (; window < 3000; window *= 2) {
		cr_assert_eq(segments_out(tcp, data_at(sent), MSS, window), (int)window);
		for (sent += window; acked < sent;) {
			acked = MIN(acked + 64, sent);
			segment_in(tcp, ack_of(acked), 0);
		}
	}
	for (int twice = 0; twice < 2; twice++)
		cr_assert_eq(segments_out(tcp, data_at(sent), MSS, window), (int)window);
}

Test(credit, resets_errors_and_forged_or_repeated_acks_earn_nothing)
{
	uint32_t sent;

	trace_start("");
	shake_hands(tcp);
	exhaust_pair();
	cr_assert_eq(segments_out(tcp, data_at(0), MSS, 10), 10);
	segment_in(tcp, ack_of(10), 0);
	sent = 10 + segments_out(tcp, data_at(10), MSS, 1000);
	cr_assert_eq(sent, FIRST_CREDIT + 4 - 1 + 4 * 10);

	random_seed(1);
	for (int i = 0; i < 100; i++) {
		segment_in(tcp, ack_of(10), 0);
		segment_in(tcp, ack_of(5), 0);
		segment_in(tcp, ack_of(sent + 1 + i), 0); /* of what the limiter dropped */
		segment_in(tcp, (struct segment){ random_bits(), random_bits(), ACK }, i);
		segment_in(tcp, (struct segment){ PEER_ISN, ISN + 1, SYN | ACK }, 0);
		segment_in(tcp, (struct segment){ PEER_ISN + 1, ack_of(sent).ack, RST | ACK }, 0);
		frame_in(FRAME(PEER, HOST, .proto = IPPROTO_ICMP, .icmp_type = 3));
		cr_assert_eq(segments_out(tcp, data_at(10), MSS, 1), 0);
		cr_assert_eq(segments_out(tcp, data_at(sent), MSS, 1), 0);
		cr_assert_eq(frame_out(FRAME(HOST, PEER, .proto = IPPROTO_ICMP, .icmp_type = 8)),
			     DROP_ASYMMETRIC);
	}
	segment_in(tcp, ack_of(11), 0);
	cr_assert_eq(segments_out(tcp, data_at(sent), MSS, 100), 4);
}

Test(credit, resending_or_skipping_ahead_multiplies_nothing)
{
	trace_start("");
	shake_hands(tcp);
	exhaust_pair();
	for (int i = 0; i < 100; i++)
		segments_out(tcp, data_at(0), MSS, 1);
	segment_in(tcp, ack_of(1), 0);
	cr_assert_eq(segments_out(tcp, data_at(100000), MSS, 100), 4);
	segment_in(tcp, ack_of(100004), 0);
	cr_assert_eq(segments_out(tcp, data_at(100004), MSS, 100), 4 * 4);
}

Test(credit, a_download_is_acknowledged_and_repeated_data_earns_nothing)
{
	struct segment data = ack_of(0);

	trace_start("");
	shake_hands(tcp);
	exhaust_pair();
	for (int i = 0; i < 1000; i++, data.seq += MSS) {
		segment_in(tcp, data, MSS);
		cr_assert(segments_out(tcp, data_at(0), 0, 1));
	}
	segments_out(tcp, data_at(0), 0, 2000);
	data.seq -= MSS;
	segment_in(tcp, data, MSS);
	cr_assert_eq(segments_out(tcp, data_at(0), 0, 1), 0);
}

Test(credit, thirty_connections_at_once_again_and_again)
{
	trace_start("");
	for (int round = 0; round < 20; round++) {
		trace_at(round * (round < 10 ? 0.1 : 11));
		for (int i = 0; i < 30; i++)
			cr_assert(send_syn(from_port(tcp, round * 30 + i)));
		for (int i = 0; i < 30; i++)
			answer_syn(from_port(tcp, round * 30 + i));
		for (int i = 0; i < 30; i++)
			cr_assert_eq(
				segments_out(from_port(tcp, round * 30 + i), data_at(0), MSS, 10),
				10);
	}
}

Test(credit, syn_acks_alone_do_not_feed_a_syn_flood)
{
	int passed = 0;

	trace_start("");
	for (int port = 0; port < 1000; port++) {
		if (!send_syn(from_port(tcp, port % 100)))
			continue;
		passed++;
		answer_syn(from_port(tcp, port % 100));
		segments_out(from_port(tcp, port % 100), (struct segment){ ISN + 1, .flags = RST },
			     0, 1);
	}
	cr_assert_eq(passed, PAIR_BURST);
}

Test(credit, many_idle_connections_keep_alive_from_either_end)
{
	const struct segment probe = { ISN, PEER_ISN + 1, ACK },
			     peer_probe = { PEER_ISN, ISN + 1, ACK };

	trace_start("");
	for (int port = 0; port < 300; port++)
		shake_hands(from_port(tcp, port));
	for (int second = 0, round = 0; round < 120; round++) {
		trace_at(second += round < 80 ? 2 : 15);
		for (int port = 0; port < 100; port++) {
			cr_assert(segments_out(from_port(tcp, port), probe, 0, 1), "round %d",
				  round);
			segment_in(from_port(tcp, port), ack_of(0), 0);
			segment_in(from_port(tcp, 200 + port), peer_probe, 0);
			cr_assert(segments_out(from_port(tcp, 200 + port), data_at(0), 0, 1),
				  "round %d", round);
		}
	}
}

Test(credit, a_server_answers_everyone_and_inbound_packets_make_no_record)
{
	trace_start("");
	for (int i = 0; i < 3000; i++) {
		struct tuple query = { HOST, address("10.0.%d.%d", i / 256, i % 256), 53, i };
		struct tuple call = { HOST, query.far, 443, i, IPPROTO_TCP };

		packets_in(query, 1);
		cr_assert(packets_out(query, 1));
		segment_in(call, (struct segment){ PEER_ISN, .flags = SYN }, 0);
		cr_assert(
			segments_out(call, (struct segment){ ISN, PEER_ISN + 1, SYN | ACK }, 0, 1));
		segment_in(call, ack_of(0), 100);
		cr_assert_eq(segments_out(call, data_at(0), MSS, 3), 3);
		call.far_port = 1;
		segment_in(call, (struct segment){ PEER_ISN, .flags = SYN }, 100); /* Fast Open */
		cr_assert(segments_out(
			call, (struct segment){ ISN, PEER_ISN + 1 + i % 2 * 100, SYN | ACK }, 0,
			1));
	}
	cr_assert_eq(trace_limiter()->usage, 0);
	exhaust_pair();
	segment_in(tcp, ack_of(0), 100);
	cr_assert_eq(segments_out(tcp, data_at(0), MSS, 100), FIRST_CREDIT);
}

Test(credit, what_others_provoke_leaves_a_sender_its_own_flows)
{
	trace_start("");
	for (int i = 0; i < 1000; i++)
		frame_out(FRAME(HOST, address("10.0.%d.%d", i / 256, i % 256),
				.proto = IPPROTO_ICMP, .icmp_type = 3));
	cr_assert_eq(packets_out(udp, 30), 30);
}

Test(credit, fragments_are_charged_to_their_flow)
{
	int passed = 0;

	trace_start("");
	packets_out(udp, 1);
	exhaust_pair();
	packets_in(udp, 1);
	for (int i = 0; i < 100; i++) {
		passed += frame_out(FRAME(HOST, PEER, .sport = udp.near_port, .dport = udp.far_port,
					  .more_fragments = true,
					  .fragment_offset = i % 6 * 1480)) == PASS;
	}
	cr_assert(passed >= 63 && passed <= 64 + 3, "%d", passed);
}

Test(credit, exemptions_match_and_expire)
{
	rig_stage("symmetry exempt proto udp dport 443 for 1m");
	rig_stage("symmetry exempt dst 2001:db8:c::/48");
	for (int strict = 0; strict < 2; strict++) {
		trace_start(strict ? "strict" : "");
		cr_assert_eq(packets_out(udp, 500), 500);
		cr_assert_eq(packets_out(tcp, 500), strict ? 8 : STREAM_BURST);
		for (int i = 0; i < 200; i++)
			cr_assert_eq(frame_out(FRAME(HOST, PEER, .dport = 443,
						     .more_fragments = i % 2 == 0,
						     .fragment_offset = i % 2 * 1480)),
				     PASS);
		trace_at(61);
		cr_assert_leq(packets_out(udp, 500), PAIR_BURST);
		cr_assert_eq(packets_out((struct tuple){ "2001:db8::1", "2001:db8:c::7" }, 500),
			     500);
	}
	rig_do("symmetry exempt del dst 2001:db8:c::/48");
	cr_assert_eq(packets_out((struct tuple){ "2001:db8::1", "2001:db8:c::7" }, 500), 8);
	rig_refuse("symmetry exempt del dport 9", "\"dport 9\" is not exempt");
	for (int port = 1; port < EXEMPTIONS_MAX; port++)
		rig_stage("symmetry exempt sport %d", port);
	rig_do("symmetry on");
	rig_refuse("symmetry exempt sport 999", "the limit is 256");
}

Test(credit, the_link_works_during_a_flood_and_discovery_is_no_way_to_flood)
{
	int passed = 0;

	trace_start("");
	cr_assert_eq(packets_out((struct tuple){ HOST, "224.0.0.18" }, 500), 500);
	for (int i = 0; i < 1000; i++)
		packets_out((struct tuple){ "2001:db8::1", address("2001:db8:c::%x", i) }, 1);
	for (int i = 0; i < 1000; i++)
		passed += frame_out(FRAME("2001:db8::1", "2001:db8:c::7", .proto = IPPROTO_ICMPV6,
					  .icmp_type = 136, .hop_limit = 255)) == PASS;
	cr_assert_eq(passed, 64);
}

Test(credit, a_stream_with_no_replies_leaves_room_for_new_connections)
{
	trace_start("");
	for (int i = 0; i < 1000; i++) {
		trace_at(i / 5.0);
		packets_out(udp, 1);
		if (i % 50 == 49)
			shake_hands(from_port(tcp, i));
	}
}

Test(credit, health_checks_that_end_in_a_reset_go_on)
{
	trace_start("");
	for (int i = 0; i < 2000; i++) {
		struct tuple check = { HOST, address("10.0.0.%d", i % 40), i, 80, IPPROTO_TCP };

		trace_at(i / 20.0);
		cr_assert(send_syn(check));
		answer_syn(check);
		cr_assert(segments_out(check, (struct segment){ ISN + 1, PEER_ISN + 1, RST | ACK },
				       0, 1));
	}
}

Test(credit, a_server_writes_to_all_its_idle_clients_at_once)
{
	trace_start("");
	for (int round = 0; round < 3; round++) {
		trace_at(round * round * 12);
		for (int i = 0; i < 1000; i++) {
			struct tuple client = { HOST, address("10.0.%d.%d", i / 256, i % 256), 443,
						1, IPPROTO_TCP };

			if (round)
				cr_assert_eq(segments_out(client, data_at(2 * round - 2), MSS, 2),
					     2);
			else
				shake_hands(client);
		}
		for (int i = 0; round && i < 1000; i++)
			segment_in((struct tuple){ HOST, address("10.0.%d.%d", i / 256, i % 256),
						   443, 1, IPPROTO_TCP },
				   ack_of(2 * round), 0);
	}
}

Test(credit, a_busy_server_s_slow_answers_keep_their_invitations)
{
	int passed = 0;

	trace_start("");
	exhaust_pair();
	for (int i = 0; i < 20000; i++)
		packets_in((struct tuple){ HOST, PEER, 53, i }, 1);
	for (int i = 0; i < 20000; i++)
		passed += packets_out((struct tuple){ HOST, PEER, 53, i }, 1);
	cr_assert_geq(passed, 20000 - 10);
}

Test(credit, a_customer_s_own_packets_do_not_prolong_its_credit)
{
	int passed = 0;

	trace_start("");
	cr_assert(send_syn(tcp));
	answer_syn(tcp);
	for (int port = 0; port < 1000; port++) {
		packets_out(from_port(udp, port), 1);
		packets_in(from_port(udp, port), 1);
		packets_in(from_port(udp, 1000 + port), 1);
	}
	trace_at(9);
	segments_out(tcp, data_at(0), 0, 1);
	for (int port = 1000; port < 2000; port++)
		cr_assert_eq(packets_out(from_port(udp, port), 2), 2);
	trace_at(10);
	for (int port = 0; port < 2000; port++)
		passed += packets_out(from_port(udp, port), 5);
	cr_assert_leq(passed, PAIR_BURST);
}

Test(credit, keep_alives_do_not_turn_repeated_acks_into_credit)
{
	int passed = 0;

	trace_start("");
	shake_hands(tcp);
	for (int i = 0; i < 1000; i++) {
		trace_at(i / 200.0);
		segments_out(tcp, (struct segment){ ISN, PEER_ISN + 1, ACK }, 0, 1);
		segment_in(tcp, ack_of(0), 0);
		passed += segments_out(tcp, data_at(-9), MSS, 3);
	}
	cr_assert_leq(passed, FIRST_CREDIT + PAIR_BURST + 4 * 5);
}
