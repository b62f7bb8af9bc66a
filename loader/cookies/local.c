/* The TCP connections that this host knows of: its own, and those that conntrack follows. */
#include <errno.h>
#include <libnetfilter_conntrack/libnetfilter_conntrack.h>
#include <libnetfilter_conntrack/libnetfilter_conntrack_tcp.h>
#include <linux/inet_diag.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#include "cookies/flows.h"
#include "core/netlink.h"

/* A flood fills TCP_SYN_RECV. The real clients among those answer the server's next SYN-ACK. */
#define STATES                                                                                \
	(1 << TCP_ESTABLISHED | 1 << TCP_SYN_SENT | 1 << TCP_FIN_WAIT1 | 1 << TCP_FIN_WAIT2 | \
	 1 << TCP_CLOSE_WAIT)

/* It exists once conntrack is loaded, which asking for its table would otherwise do. */
#define CONNTRACK_COUNT "/proc/sys/net/netfilter/nf_conntrack_count"

struct adoption {
	int flows;
	const struct cookie_config *config;
};

static struct flow_key key_between(struct flow_key key, const void *client, const void *server)
{
	memcpy(&key.client, client, key.is_ipv6 ? 16 : 4);
	memcpy(&key.server, server, key.is_ipv6 ? 16 : 4);
	return key;
}

static struct flow_key key_of_socket(const struct inet_diag_msg *socket)
{
	bool mapped =
		socket->idiag_family == AF_INET6 && IN6_IS_ADDR_V4MAPPED(socket->id.idiag_src);

	return key_between(
		(struct flow_key){ .client_port = ntohs(socket->id.idiag_dport),
				   .server_port = ntohs(socket->id.idiag_sport),
				   .is_ipv6 = socket->idiag_family == AF_INET6 && !mapped },
		socket->id.idiag_dst + 3 * mapped, socket->id.idiag_src + 3 * mapped);
}

static void adopt(const struct adoption *adoption, struct flow_key key)
{
	if (memcmp(&key.client, &key.server, sizeof(key.client)) != 0 &&
	    config_range_for(adoption->config, &key))
		bpf_map_update_elem(adoption->flows, &key,
				    &(struct flow_state){ .phase = FLOW_UNSEEN }, BPF_NOEXIST);
}

static void adopt_socket(const struct inet_diag_msg *socket, void *adoption)
{
	adopt(adoption, key_of_socket(socket));
}

/* The attributes of one direction. Each pair of addresses is IPv4's and then IPv6's. */
struct tuple {
	enum nf_conntrack_attr src[2], dst[2], sport, dport;
};

static const struct tuple original = { { ATTR_ORIG_IPV4_SRC, ATTR_ORIG_IPV6_SRC },
				       { ATTR_ORIG_IPV4_DST, ATTR_ORIG_IPV6_DST },
				       ATTR_ORIG_PORT_SRC,
				       ATTR_ORIG_PORT_DST };
static const struct tuple reply = { { ATTR_REPL_IPV4_SRC, ATTR_REPL_IPV6_SRC },
				    { ATTR_REPL_IPV4_DST, ATTR_REPL_IPV6_DST },
				    ATTR_REPL_PORT_SRC,
				    ATTR_REPL_PORT_DST };

static void adopt_tuple(const struct adoption *adoption, const struct nf_conntrack *entry,
			const struct tuple *tuple)
{
	bool ipv6 = nfct_get_attr_u8(entry, ATTR_L3PROTO) == AF_INET6;

	adopt(adoption,
	      key_between((struct flow_key){ .client_port =
						     ntohs(nfct_get_attr_u16(entry, tuple->sport)),
					     .server_port =
						     ntohs(nfct_get_attr_u16(entry, tuple->dport)),
					     .is_ipv6 = ipv6 },
			  nfct_get_attr(entry, tuple->src[ipv6]),
			  nfct_get_attr(entry, tuple->dst[ipv6])));
}

/*
 * Both tuples are as packets arrive, before any NAT. A masqueraded connection has come from inside,
 * so only its replies cross XDP. One that conntrack has seen just one end of may be forged.
 */
static int adopt_tracked(enum nf_conntrack_msg_type type, struct nf_conntrack *entry,
			 void *adoption)
{
	__u32 status = nfct_get_attr_u32(entry, ATTR_STATUS);
	__u8 state = nfct_get_attr_u8(entry, ATTR_TCP_STATE);

	if (nfct_get_attr_u8(entry, ATTR_L4PROTO) != IPPROTO_TCP || !(status & IPS_SEEN_REPLY) ||
	    state < TCP_CONNTRACK_ESTABLISHED || state > TCP_CONNTRACK_CLOSE_WAIT)
		return NFCT_CB_CONTINUE;
	if ((status & IPS_NAT_MASK) != IPS_SRC_NAT)
		adopt_tuple(adoption, entry, &original);
	adopt_tuple(adoption, entry, &reply);
	return NFCT_CB_CONTINUE;
}

typedef int tracked_visitor(enum nf_conntrack_msg_type type, struct nf_conntrack *entry,
			    void *data);

static int ask_conntrack(enum nf_conntrack_query query, const void *question,
			 tracked_visitor *visit, void *data)
{
	struct nfct_handle *conntrack;
	int result;

	if (access(CONNTRACK_COUNT, F_OK))
		return 0;
	conntrack = nfct_open(CONNTRACK, 0);
	if (!conntrack)
		return fail_errno(errno, "cannot ask conntrack");
	nfct_callback_register(conntrack, NFCT_T_ALL, visit, data);
	result = nfct_query(conntrack, query, question)
			 ? fail_errno(errno, "cannot list conntrack's connections")
			 : 0;
	nfct_close(conntrack);
	return result;
}

int flows_add_local(int flows, const struct cookie_config *config)
{
	struct adoption adoption = { flows, config };

	if (list_tcp_sockets(STATES, adopt_socket, &adoption))
		return -1;
	return config->forwarding
		       ? ask_conntrack(NFCT_Q_DUMP, &(__u32){ AF_UNSPEC }, adopt_tracked, &adoption)
		       : 0;
}

struct answer_search {
	const struct flow_key *flow;
	bool is_answered;
};

static void note_half_open(const struct inet_diag_msg *socket, void *data)
{
	struct flow_key key = key_of_socket(socket);
	struct answer_search *search = data;

	search->is_answered |= !memcmp(&key, search->flow, sizeof(key));
}

static int note_tracked_answer(enum nf_conntrack_msg_type type, struct nf_conntrack *entry,
			       void *data)
{
	struct answer_search *search = data;

	search->is_answered = nfct_get_attr_u8(entry, ATTR_TCP_STATE) == TCP_CONNTRACK_SYN_RECV;
	return NFCT_CB_STOP;
}

bool flow_is_answered_locally(const struct flow_key *flow)
{
	struct nf_conntrack *wanted = allocated(nfct_new());
	struct answer_search search = { flow };

	nfct_set_attr_u8(wanted, ATTR_L3PROTO, flow->is_ipv6 ? AF_INET6 : AF_INET);
	nfct_set_attr_u8(wanted, ATTR_L4PROTO, IPPROTO_TCP);
	nfct_set_attr(wanted, original.src[flow->is_ipv6], &flow->client);
	nfct_set_attr(wanted, original.dst[flow->is_ipv6], &flow->server);
	nfct_set_attr_u16(wanted, original.sport, htons(flow->client_port));
	nfct_set_attr_u16(wanted, original.dport, htons(flow->server_port));
	ask_conntrack(NFCT_Q_GET, wanted, note_tracked_answer, &search);
	nfct_destroy(wanted);
	if (!search.is_answered)
		list_tcp_sockets(1 << TCP_SYN_RECV, note_half_open, &search);
	return search.is_answered;
}
