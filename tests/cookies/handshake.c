/* The SYN-ACKs that weir sends, and the handshakes that complete them. */
#include <sodium.h>

#include "cookies/ends.h"

static uint64_t documented_mac(uint32_t purpose, const uint64_t *addresses, size_t count)
{
	uint64_t words[5] = { (uint64_t)purpose << 32 | (uint32_t)CLIENT_PORT << 16 | SERVER_PORT },
		 mac;
	unsigned char key[crypto_shorthash_KEYBYTES];

	memcpy(words + 1, addresses, 8 * count);
	sodium_hex2bin(key, sizeof(key), KEY, 32, NULL, NULL, NULL);
	crypto_shorthash((unsigned char *)&mac, (unsigned char *)words, 8 * (1 + count), key);
	return mac;
}

static void expect_documented_cookies(const uint64_t *addresses, size_t count)
{
	uint32_t epoch = wall_s / EPOCH_S, isn_part = CLIENT_ISN * 0x9e3779b1U;
	uint64_t mac = documented_mac(epoch, addresses, count);
	struct segment syn_ack = greet(linux_syn);

	cr_assert_eq(syn_ack.seq, (uint32_t)mac + isn_part + (1460 << 6 | 7 << 2 | 2));
	cr_assert_eq(syn_ack.tsval, (mac >> 32 & 0xfff000ff) |
					    (documented_mac(1 << 30, addresses, count) & 0xfff00));
	cr_assert_eq(greet(windows_syn).seq,
		     (uint32_t)documented_mac(1U << 31 | epoch, addresses, count) + isn_part +
			     (3 << 4 | 5 << 1));
}

Test(cookies, they_are_siphash_of_the_documented_words)
{
	expect_documented_cookies((uint64_t[]){ 0xc6336407c0000201 }, 1);
	use_ends("2001:db8::7", "2001:db8:1::1");
	expect_documented_cookies((uint64_t[]){ 0x20010db800000000, 7, 0x20010db800010000, 1 }, 4);
}

Test(cookies, a_syn_ack_goes_back_with_the_tags_and_without_the_rest)
{
	const struct frame_spec forms[] = {
		{ "198.51.100.7", .tags = { 0x88a8, 0x8100 }, .option_words = 3 },
		{ "198.51.100.7", .payload_len = 5000 },
		{ "2001:db8::7", .tags = { 0x8100 }, .extension_count = 2,
		  .extensions = { 60, 43 } },
	};

	for (size_t i = 0; i < ARRAY_SIZE(forms); i++) {
		struct frame_spec spec = forms[i];
		struct frame syn, *reply;
		struct segment syn_ack;
		size_t src_at, address_len = strchr(spec.src, ':') ? 16 : 4;

		spec.sport = CLIENT_PORT;
		spec.dport = SERVER_PORT;
		syn = *(reply = segment_frame(spec, linux_syn));
		src_at = syn.ip_offset + (address_len == 16 ? 8 : 12);
		cr_assert_eq(rig_rewrite(HOOK_XDP, reply), XDP_TX);
		syn_ack = segment_of(reply);
		cr_assert(syn_ack.flags == (SYN | ACK) && syn_ack.ack == CLIENT_ISN + 1 &&
			  !syn_ack.window && syn_ack.tsecr == 77);
		cr_assert_eq(reply->len, syn.len);
		cr_assert_eq(reply->bytes[syn.ip_offset + (address_len == 16 ? 5 : 3)],
			     address_len == 16 ? 40 : 60);
		cr_assert(!memcmp(reply->bytes, syn.bytes + 6, 6) &&
			  !memcmp(reply->bytes + 6, syn.bytes, 6));
		cr_assert_arr_eq(reply->bytes + 12, syn.bytes + 12, syn.ip_offset - 12);
		cr_assert_arr_eq(reply->bytes + src_at, syn.bytes + src_at + address_len,
				 address_len);
		cr_assert_arr_eq(reply->bytes + src_at + address_len, syn.bytes + src_at,
				 address_len);
	}
	cr_assert_eq(rig_counters().answered.packets, ARRAY_SIZE(forms));
}

Test(cookies, a_connection_is_made_where_the_first_buffer_is_empty)
{
	rig_settings.empty_first_buffer = true;
	cr_assert_eq(from_client(splice_flow(linux_syn)).ack, SERVER_ISN + 1);
	use_ends("2001:db8::7", "2001:db8:1::1");
	cr_assert_eq(from_client(splice_flow(windows_syn)).ack, SERVER_ISN + 1);
}

Test(cookies, no_options_however_broken_draw_a_larger_reply)
{
	random_seed(1);
	for (int round = 0; round < 20000; round++) {
		struct frame_spec spec = inbound;
		struct frame *frame;
		size_t len;

		spec.payload_len = 4 * random_below(11);
		frame = segment_frame(spec, (struct segment){ .flags = SYN });
		frame->bytes[frame->transport_offset + 12] = (20 + spec.payload_len) << 2;
		for (size_t at = frame->len - spec.payload_len; at < frame->len; at++)
			frame->bytes[at] = random_below(8) ? random_below(11) : random_bits();
		len = frame->len;
		cr_assert_eq(rig_rewrite(HOOK_XDP, frame), XDP_TX);
		cr_assert(segment_of(frame).flags == (SYN | ACK) && frame->len <= len);
	}
}

/* Cookies stand aside for a server that is silent for a second, as it would be in a long test. */
static void refuse(struct segment syn)
{
	outbound.dport = inbound.sport;
	from_server((struct segment){ 0, syn.seq + 1, RST | ACK });
}

Test(cookies, the_server_gets_the_client_s_options_or_without_stamps_no_more_than_those)
{
	random_seed(2);
	for (inbound.sport = 1; inbound.sport < 3000; inbound.sport++) {
		struct segment syn = { random_bits(),
				       0,
				       SYN | (random_below(2) ? ECE | CWR : 0),
				       0,
				       536 + random_below(8500),
				       random_below(16),
				       random_below(4),
				       random_below(2),
				       77 };
		struct segment syn_ack = greet(syn), sent = from_client(ack_of(syn_ack));

		refuse(syn);
		cr_assert(sent.seq == syn.seq && sent.stamps == syn.stamps &&
			  sent.sack == syn.sack);
		cr_assert(!syn_ack.scale == !sent.scale &&
			  !(syn_ack.flags & ECE) == !(sent.flags & ECE));
		cr_assert_eq(syn_ack.mss, MIN(syn.mss, 1460));
		if (syn.stamps)
			cr_assert(sent.mss == syn.mss && sent.scale == syn.scale &&
				  sent.flags == syn.flags);
		else
			cr_assert(sent.mss <= syn.mss && sent.scale <= syn.scale &&
				  !(sent.flags & ~syn.flags));
	}
	cr_assert_eq(from_client(ack_of(greet(windows_syn))).scale, windows_syn.scale);
}

Test(cookies, a_syn_that_no_one_host_could_have_sent_gets_no_answer)
{
	static const char *const ends[][2] = {
		{ "224.0.0.1" }, { "0.0.0.0" }, { "255.255.255.255" },
		{ "ff02::1" },	 { "::" },	{ "198.51.100.7", "224.0.0.1" }
	};
	struct frame *frame;

	for (size_t i = 0; i < ARRAY_SIZE(ends); i++) {
		use_ends(ends[i][0], ends[i][1]);
		frame = segment_frame(inbound, linux_syn);
		cr_assert_eq(rig_run(HOOK_XDP, frame->bytes, frame->len), DROP_BAD_SYN, "%s",
			     ends[i][0]);
	}
	use_ends("198.51.100.7", "192.0.2.1");
	frame = frame_set16(segment_frame(inbound, linux_syn), 0, 0xffff);
	cr_assert_eq(rig_run(HOOK_XDP, frame->bytes, frame->len), DROP_BAD_SYN);
}

Test(cookies, a_syn_cookie_works_only_for_its_flow_and_its_time)
{
	const struct segment syns[] = { linux_syn, windows_syn };

	for (size_t i = 0; i < ARRAY_SIZE(syns); i++) {
		struct segment ack = ack_of(greet(syns[i])), other_isn = ack;

		other_isn.seq += 2;
		cr_assert_eq(admitted(other_isn, 1), 0);
		inbound.sport++;
		cr_assert_eq(admitted(ack, 1), 0);
		inbound.sport--;
		wait_s(2 * EPOCH_S);
		cr_assert_eq(admitted(ack, 1), 0);
		wait_s(-EPOCH_S);
		cr_assert_eq(from_client(ack).flags, SYN);
		inbound.sport += 2;
	}
}

/* At one SYN-ACK a second, the few that time itself brings do not matter. */
Test(cookies, a_prefix_that_completes_handshakes_earns_room)
{
	int answered = 0;

	run("protect limit 1pps");
	for (; inbound.sport < CLIENT_PORT + 500; inbound.sport++) {
		cr_assert_eq(from_client(ack_of(greet(linux_syn))).flags, SYN);
		refuse(linux_syn);
	}
	inbound.src = "198.51.100.8";
	for (int i = 0; i < 2000; i++, inbound.sport++)
		answered += rig_rewrite(HOOK_XDP, segment_frame(inbound, linux_syn)) == XDP_TX;
	cr_assert(answered >= 900 && answered < 1100, "%d were answered", answered);
}

Test(cookies, the_daemon_s_tick_brings_the_clock_back_to_the_wall_clock)
{
	struct segment ack;

	rig_do("protect lifetime 1h");
	ack = ack_of(greet(linux_syn));
	wait_s(1000000000);
	cr_assert_eq(admitted(ack, 1), 0);
	config_set_clock(rig_session.datapath);
	cr_assert_eq(admitted(ack, 1), 1);
}

Test(cookies, the_longest_prefix_decides_and_other_servers_are_left_alone)
{
	rig_stage("protect del tcp %d", SERVER_PORT);
	rig_stage("protect add tcp 1-1000 dst 192.0.2.0/24 stateless");
	run("protect add tcp %d dst 192.0.2.1", SERVER_PORT);
	cr_assert_eq(from_client(ack_of(greet(linux_syn))).flags, SYN);
	inbound.dst = "192.0.2.2";
	cr_assert_eq(from_client(ack_of(greet(linux_syn))).flags, ACK);
	inbound.dst = "192.0.3.1";
	cr_assert_eq(from_client(linux_syn).flags, SYN);
	use_ends("2001:db8::7", "c000:201::");
	cr_assert_eq(from_client(linux_syn).flags, SYN);
}
