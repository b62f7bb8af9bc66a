#include "cookies/ends.h"

#include <sched.h>

#include "cookies/flows.h"
#include "core/clock.h"

const struct segment linux_syn = { CLIENT_ISN, 0, SYN, 64240, 1460, 7 + 1, true, true, 77 };
const struct segment windows_syn = { CLIENT_ISN, 0, SYN, 64240, 1460, 8 + 1, true };

struct frame_spec inbound, outbound;
int64_t wall_s;

void use_ends(const char *client, const char *server)
{
	inbound = (struct frame_spec){ client, server, .sport = CLIENT_PORT, .dport = SERVER_PORT };
	outbound =
		(struct frame_spec){ server, client, .sport = SERVER_PORT, .dport = CLIENT_PORT };
}

void wait_s(int64_t seconds)
{
	static struct cookie_config config;

	wall_s += seconds;
	cr_assert_eq(config_read(rig_session.datapath, &config), 1);
	config.wall_offset_ns = wall_s * NS_PER_S - monotonic_ns();
	assert_done(config_publish(rig_session.datapath, &config));
}

/* tc sends the server its ACK through the loopback device, which must not be the machine's. */
static void start(void)
{
	cr_assert_eq(unshare(CLONE_NEWNET), 0);
	rig_start();
	rig_stage("protect key %s", file_of(KEY));
	rig_stage("protect limit 1gpps");
	wall_s = 1800000000 + 3;
	run("protect add tcp %d", SERVER_PORT);
	use_ends("198.51.100.7", "192.0.2.1");
	/* A test's pause must not make a SYN look retransmitted. The lab has the canaries. */
	assert_done(datapath_write(rig_session.datapath, LIVENESS_MAP,
				   &(struct cookie_liveness){ .canaries_paid_ns = INT64_MAX }));
}

TestSuite(cookies, .init = start, .fini = rig_stop, .timeout = 300);

static struct segment through(enum hook hook, struct frame_spec spec, struct segment segment,
			      int code)
{
	struct frame *frame = segment_frame(spec, segment);

	cr_assert_eq(rig_rewrite(hook, frame), code);
	if (code == XDP_PASS && segment_of(frame).flags & SYN)
		cr_assert_eq(rig_rewrite(HOOK_TC_IN, frame), TC_ACT_UNSPEC);
	return segment_of(frame);
}

struct segment greet(struct segment syn)
{
	return through(HOOK_XDP, inbound, syn, XDP_TX);
}

struct segment from_client(struct segment segment)
{
	return through(HOOK_XDP, inbound, segment, XDP_PASS);
}

struct segment from_server(struct segment segment)
{
	return through(HOOK_TC, outbound, segment, TC_ACT_UNSPEC);
}

int admitted(struct segment segment, int count)
{
	int passed = 0;

	while (count--)
		passed += rig_rewrite(HOOK_XDP, segment_frame(inbound, segment)) == XDP_PASS;
	return passed;
}

struct segment ack_of(struct segment segment)
{
	return (struct segment){ segment.ack,
				 segment.seq + !!(segment.flags & SYN),
				 ACK,
				 500,
				 .stamps = segment.stamps,
				 .tsval = 78,
				 .tsecr = segment.tsval };
}

struct segment splice_flow(struct segment syn)
{
	struct segment syn_ack = greet(syn), update;

	cr_assert_eq(from_client(ack_of(syn_ack)).flags, SYN);
	update = from_server((struct segment){ SERVER_ISN, syn.seq + 1, SYN | ACK, 65160, 1460,
					       10 + 1, true, syn.stamps, SERVER_TSVAL, 78 });
	cr_assert(update.flags == ACK && update.seq == syn_ack.seq + 1 &&
		  update.window == 65160 >> 9);
	return ack_of(update);
}

struct segment server_says(uint32_t tsval)
{
	return from_server((struct segment){ SERVER_ISN + 1, CLIENT_ISN + 1, ACK, 64,
					     .stamps = true, .tsval = tsval });
}
