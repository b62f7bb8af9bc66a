#include "core/netlink.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/inet_diag.h>
#include <linux/rtnetlink.h>
#include <linux/sock_diag.h>
#include <netinet/in.h>

#define BUFFER_BYTES 32768
#define DUMP_TRIES 10

struct dump_request {
	int family; /* of netlink */
	__u16 type;
	const void *header;
	size_t header_size;
	bool wants_one; /* the header, with its attributes, asks for a single object */
};

static int dump_once(struct mnl_socket *socket, const struct dump_request *wanted, mnl_cb_t each,
		     void *data)
{
	_Alignas(struct nlmsghdr) char buffer[BUFFER_BYTES];
	struct nlmsghdr *request = mnl_nlmsg_put_header(buffer);
	void *header = mnl_nlmsg_put_extra_header(request, wanted->header_size);
	ssize_t result;

	request->nlmsg_type = wanted->type;
	request->nlmsg_flags = NLM_F_REQUEST | (wanted->wants_one ? NLM_F_ACK : NLM_F_DUMP);
	if (wanted->header)
		memcpy(header, wanted->header, wanted->header_size);
	result = mnl_socket_sendto(socket, request, request->nlmsg_len);
	while (result > 0) {
		result = mnl_socket_recvfrom(socket, buffer, sizeof(buffer));
		if (result > 0)
			result = mnl_cb_run(buffer, result, 0, 0, each, data);
	}
	return result < 0 ? errno : 0;
}

/* A dump that a change interrupts starts again, so `each` may see a message twice. */
static int dump_any(const char *what, const struct dump_request *wanted, mnl_cb_t each, void *data)
{
	int errnum = EINTR;

	for (int tries = 0; errnum == EINTR && tries < DUMP_TRIES; tries++) {
		struct mnl_socket *socket = mnl_socket_open2(wanted->family, SOCK_CLOEXEC);

		errnum = socket ? dump_once(socket, wanted, each, data) : errno;
		if (socket)
			mnl_socket_close(socket);
	}
	return errnum ? fail_errno(errnum, "cannot list %s", what) : 0;
}

int netlink_dump(const char *what, __u16 type, const void *header, size_t header_size,
		 mnl_cb_t each, void *data)
{
	return dump_any(what, &(struct dump_request){ NETLINK_ROUTE, type, header, header_size },
			each, data);
}

static int dump(const char *what, __u16 type, size_t header_size, mnl_cb_t each, void *data)
{
	return netlink_dump(what, type, NULL, header_size, each, data);
}

/* IFA_ADDRESS is the peer's where there is one, and then IFA_LOCAL is this host's. */
static int collect_address(const struct nlmsghdr *message, void *addresses)
{
	const struct ifaddrmsg *info = mnl_nlmsg_get_payload(message);
	struct host_address found = { .ifindex = (int)info->ifa_index,
				      .is_link_local = info->ifa_scope == RT_SCOPE_LINK };
	bool ipv6 = info->ifa_family == AF_INET6;
	const struct nlattr *attr;

	if (!ipv6 && info->ifa_family != AF_INET)
		return MNL_CB_OK;
	mnl_attr_for_each(attr, message, sizeof(*info)) {
		if (mnl_attr_get_type(attr) == IFA_ADDRESS)
			found.subnet = prefix_of_bytes(mnl_attr_get_payload(attr), ipv6);
		else if (mnl_attr_get_type(attr) == IFA_LOCAL)
			found.address = prefix_of_bytes(mnl_attr_get_payload(attr), ipv6);
	}
	if (!found.address.len)
		found.address = found.subnet;
	prefix_shorten(&found.subnet, info->ifa_prefixlen);
	*vector_push((host_address_vector *)addresses) = found;
	return MNL_CB_OK;
}

int list_addresses(host_address_vector *addresses)
{
	return dump("the host's addresses", RTM_GETADDR, sizeof(struct ifaddrmsg), collect_address,
		    addresses);
}

static int collect_qdisc(const struct nlmsghdr *message, void *qdiscs)
{
	const struct tcmsg *info = mnl_nlmsg_get_payload(message);
	struct qdisc qdisc = { info->tcm_ifindex, info->tcm_handle, info->tcm_parent };
	const struct nlattr *attr;

	mnl_attr_for_each(attr, message, sizeof(*info))
		if (mnl_attr_get_type(attr) == TCA_KIND)
			snprintf(qdisc.kind, sizeof(qdisc.kind), "%s", mnl_attr_get_str(attr));
	*vector_push((qdisc_vector *)qdiscs) = qdisc;
	return MNL_CB_OK;
}

int list_qdiscs(qdisc_vector *qdiscs)
{
	return dump("qdiscs", RTM_GETQDISC, sizeof(struct tcmsg), collect_qdisc, qdiscs);
}

int link_has_ingress_qdisc(int ifindex)
{
	AUTO_FREE qdisc_vector qdiscs = {};

	if (list_qdiscs(&qdiscs))
		return -1;
	for_each(qdisc, &qdiscs)
		if (qdisc->ifindex == ifindex && strcmp(qdisc->kind, "ingress") == 0)
			return 1;
	return 0;
}

static struct netlink_answer receive_answer(struct mnl_socket *socket)
{
	_Alignas(struct nlmsghdr) char buffer[BUFFER_BYTES];
	const struct nlmsghdr *message = (const struct nlmsghdr *)buffer;
	const struct nlmsgerr *error = mnl_nlmsg_get_payload(message);
	struct netlink_answer answer = {};
	const struct nlattr *attr;

	if (mnl_socket_recvfrom(socket, buffer, sizeof(buffer)) < 0)
		return (struct netlink_answer){ errno };
	if (message->nlmsg_type != NLMSG_ERROR)
		return answer;
	answer.errnum = -error->error;
	mnl_attr_for_each(attr, message, sizeof(*error))
		if (mnl_attr_get_type(attr) == NLMSGERR_ATTR_MSG)
			snprintf(answer.complaint, sizeof(answer.complaint), "%s",
				 mnl_attr_get_str(attr));
	return answer;
}

void netlink_requests(struct nlmsghdr *first, size_t count, struct netlink_answer *answers)
{
	struct mnl_socket *socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
	struct nlmsghdr *request = first;
	int on = 1, errnum = 0;

	for (size_t i = 0; i < count; i++, request = mnl_nlmsg_get_payload_tail(request))
		request->nlmsg_flags |= NLM_F_REQUEST | NLM_F_ACK;
	if (!socket || mnl_socket_setsockopt(socket, NETLINK_CAP_ACK, &on, sizeof(on)) ||
	    mnl_socket_setsockopt(socket, NETLINK_EXT_ACK, &on, sizeof(on)) ||
	    mnl_socket_sendto(socket, first, (char *)request - (char *)first) < 0)
		errnum = errno;
	for (size_t i = 0; i < count; i++)
		answers[i] = errnum ? (struct netlink_answer){ errnum } : receive_answer(socket);
	if (socket)
		mnl_socket_close(socket);
}

int netlink_request(struct nlmsghdr *request)
{
	struct netlink_answer answer;

	netlink_requests(request, 1, &answer);
	return answer.errnum;
}

struct hop_search {
	next_hop_vector *hops;
	size_t most;
};

static void read_hop_attribute(const struct nlattr *attr, struct next_hop *hop)
{
	const char *address = mnl_attr_get_payload(attr);
	size_t len = mnl_attr_get_payload_len(attr);

	if (mnl_attr_get_type(attr) == RTA_OIF)
		hop->ifindex = (int)mnl_attr_get_u32(attr);
	if (mnl_attr_get_type(attr) == RTA_VIA) { /* a next hop of the other family */
		address += sizeof(struct rtvia);
		len -= sizeof(struct rtvia);
	} else if (mnl_attr_get_type(attr) != RTA_GATEWAY) {
		return;
	}
	if (len == 4 || len == 16)
		hop->gateway = prefix_of_bytes(address, len == 16);
}

static void note_next_hops(const struct nlattr *multipath, struct next_hop common,
			   next_hop_vector *hops)
{
	const struct rtnexthop *next = mnl_attr_get_payload(multipath);
	int left = mnl_attr_get_payload_len(multipath);

	for (; left >= (int)sizeof(*next) && RTNH_OK(next, left); next = RTNH_NEXT(next)) {
		const struct nlattr *attr = (const struct nlattr *)RTNH_DATA(next);
		const char *end = (const char *)next + next->rtnh_len;
		struct next_hop hop = common;

		hop.ifindex = next->rtnh_ifindex;
		for (; mnl_attr_ok(attr, (int)(end - (const char *)attr));
		     attr = mnl_attr_next(attr))
			read_hop_attribute(attr, &hop);
		*vector_push(hops) = hop;
		left -= (int)RTNH_ALIGN(next->rtnh_len);
	}
}

static int consider_route(const struct nlmsghdr *message, void *data)
{
	const struct rtmsg *route = mnl_nlmsg_get_payload(message);
	const struct next_hop common = {
		.is_default = route->rtm_dst_len <= (route->rtm_family == AF_INET6 ? 3 : 1),
		.is_in_main = route->rtm_table == RT_TABLE_MAIN,
	};
	const struct hop_search *search = data;
	struct next_hop only = common;
	const struct nlattr *attr;

	if (route->rtm_type != RTN_UNICAST)
		return MNL_CB_OK;
	mnl_attr_for_each(attr, message, sizeof(*route)) {
		if (mnl_attr_get_type(attr) == RTA_MULTIPATH)
			note_next_hops(attr, common, search->hops);
		else
			read_hop_attribute(attr, &only);
	}
	if (only.ifindex)
		*vector_push(search->hops) = only;
	return search->hops->count < search->most ? MNL_CB_OK : MNL_CB_STOP;
}

int list_next_hops(next_hop_vector *hops, size_t most)
{
	return dump("routes", RTM_GETROUTE, sizeof(struct rtmsg), consider_route,
		    &(struct hop_search){ hops, most });
}

int list_gateways(prefix_vector *gateways)
{
	AUTO_FREE next_hop_vector hops = {};

	if (list_next_hops(&hops, SIZE_MAX))
		return -1;
	for_each(hop, &hops)
		if (hop->gateway.len)
			*vector_push(gateways) = hop->gateway;
	return 0;
}

static int take_route_interface(const struct nlmsghdr *message, void *ifindex)
{
	const struct nlattr *attr;

	mnl_attr_for_each(attr, message, sizeof(struct rtmsg))
		if (mnl_attr_get_type(attr) == RTA_OIF)
			*(int *)ifindex = (int)mnl_attr_get_u32(attr);
	return MNL_CB_OK;
}

int route_interface(const struct prefix *src, const struct prefix *dst, int arrival)
{
	struct address from = prefix_address(src), to = prefix_address(dst);
	struct netlink_room room = {};
	struct nlmsghdr *message = mnl_nlmsg_put_header(room.bytes);
	struct rtmsg *route = mnl_nlmsg_put_extra_header(message, sizeof(*route));
	struct dump_request request = { NETLINK_ROUTE, RTM_GETROUTE, route, .wants_one = true };
	int ifindex = 0;

	*route = (struct rtmsg){ dst->ipv6 ? AF_INET6 : AF_INET, dst->len, src->len };
	mnl_attr_put(message, RTA_SRC, src->len / 8, &from);
	mnl_attr_put(message, RTA_DST, dst->len / 8, &to);
	if (arrival)
		mnl_attr_put_u32(message, RTA_IIF, arrival);
	request.header_size = mnl_nlmsg_get_payload_len(message);
	return dump_any("a route", &request, take_route_interface, &ifindex) ? 0 : ifindex;
}

struct socket_visit {
	socket_visitor *visit;
	void *data;
};

static int visit_socket(const struct nlmsghdr *message, void *data)
{
	const struct socket_visit *visit = data;

	visit->visit(mnl_nlmsg_get_payload(message), visit->data);
	return MNL_CB_OK;
}

int list_tcp_sockets(__u32 states, socket_visitor *visit, void *data)
{
	struct inet_diag_req_v2 header = { AF_INET, IPPROTO_TCP, .idiag_states = states };
	const struct dump_request request = { NETLINK_SOCK_DIAG, SOCK_DIAG_BY_FAMILY, &header,
					      sizeof(header) };

	if (dump_any("connections", &request, visit_socket, &(struct socket_visit){ visit, data }))
		return -1;
	header.sdiag_family = AF_INET6;
	return dump_any("connections", &request, visit_socket,
			&(struct socket_visit){ visit, data });
}

int links_watch(void)
{
	struct sockaddr_nl groups = { AF_NETLINK, .nl_groups = RTMGRP_LINK | RTMGRP_TC |
							       RTMGRP_IPV4_IFADDR |
							       RTMGRP_IPV6_IFADDR |
							       1 << (RTNLGRP_IPV4_NETCONF - 1) |
							       1 << (RTNLGRP_IPV6_NETCONF - 1) };
	int watch = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, NETLINK_ROUTE);

	if (watch >= 0 && !bind(watch, (struct sockaddr *)&groups, sizeof(groups)))
		return watch;
	error_set_errno(errno, "cannot watch the interfaces");
	close_pointed(&watch);
	return -1;
}

void links_drain(int watch)
{
	while (recv(watch, NULL, 0, MSG_TRUNC) >= 0 || errno == ENOBUFS)
		;
}

__u64 netns_cookie(void)
{
	AUTO_CLOSE int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	__u64 cookie = 0;
	socklen_t len = sizeof(cookie);

	getsockopt(fd, SOL_SOCKET, SO_NETNS_COOKIE, &cookie, &len);
	return cookie;
}
