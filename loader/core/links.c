#include "core/links.h"

#include <errno.h>
#include <fcntl.h>
#include <libmnl/libmnl.h>
#include <linux/if_ether.h>
#include <linux/rtnetlink.h>
#include <stdio.h>
#include <strings.h>

#include "core/netlink.h"

struct link_search {
	const char *name;
	int ifindex; /* if the kernel knows the name as it is */
	struct link *found;
	bool ambiguous;
};

static const char *kind_of(const struct nlattr *link_info)
{
	const struct nlattr *attr;

	mnl_attr_for_each_nested(attr, link_info)
		if (mnl_attr_get_type(attr) == IFLA_INFO_KIND)
			return mnl_attr_get_str(attr);
	return "";
}

static __u64 mac_of(const struct nlattr *attr)
{
	__u64 mac = 0;

	memcpy(&mac, mnl_attr_get_payload(attr), MIN(mnl_attr_get_payload_len(attr), ETH_ALEN));
	return mac;
}

static struct link link_of(const struct nlmsghdr *message)
{
	const struct ifinfomsg *info = mnl_nlmsg_get_payload(message);
	struct link link = { .ifindex = info->ifi_index,
			     .type = info->ifi_type,
			     .is_up = info->ifi_flags & IFF_UP,
			     .is_running = info->ifi_flags & IFF_RUNNING };
	bool lower_is_elsewhere = false;
	const struct nlattr *attr;

	mnl_attr_for_each(attr, message, sizeof(*info)) {
		if (mnl_attr_get_type(attr) == IFLA_IFNAME)
			snprintf(link.name, sizeof(link.name), "%s", mnl_attr_get_str(attr));
		else if (mnl_attr_get_type(attr) == IFLA_MTU)
			link.mtu = mnl_attr_get_u32(attr);
		else if (mnl_attr_get_type(attr) == IFLA_MASTER)
			link.master = (int)mnl_attr_get_u32(attr);
		else if (mnl_attr_get_type(attr) == IFLA_LINK)
			link.lower = (int)mnl_attr_get_u32(attr);
		else if (mnl_attr_get_type(attr) == IFLA_LINK_NETNSID)
			lower_is_elsewhere = true;
		else if (mnl_attr_get_type(attr) == IFLA_PROMISCUITY)
			link.is_promiscuous = mnl_attr_get_u32(attr);
		else if (mnl_attr_get_type(attr) == IFLA_ADDRESS)
			link.mac = mac_of(attr);
		else if (mnl_attr_get_type(attr) == IFLA_LINKINFO)
			snprintf(link.kind, sizeof(link.kind), "%s", kind_of(attr));
	}
	/* A macvlan and an ipvlan have one too, but a veth's peer is none. */
	if (!strstr(link.kind, "vlan") || lower_is_elsewhere)
		link.lower = 0;
	link.carrier = link.master ?: link.lower;
	return link;
}

static int collect_link(const struct nlmsghdr *message, void *links)
{
	*vector_push((link_vector *)links) = link_of(message);
	return MNL_CB_OK;
}

static int by_name(const void *one, const void *other)
{
	return strcmp(((const struct link *)one)->name, ((const struct link *)other)->name);
}

int list_links(link_vector *links)
{
	if (netlink_dump("interfaces", RTM_GETLINK, NULL, sizeof(struct ifinfomsg), collect_link,
			 links))
		return -1;
	if (links->count)
		qsort(links->items, links->count, sizeof(*links->items), by_name);
	return 0;
}

const struct link *link_named(const link_vector *links, const char *name)
{
	struct link wanted;

	snprintf(wanted.name, sizeof(wanted.name), "%s", name);
	return links->count ? bsearch(&wanted, links->items, links->count, sizeof(wanted), by_name)
			    : NULL;
}

const struct link *link_at(const link_vector *links, int ifindex)
{
	for_each(link, links)
		if (link->ifindex == ifindex)
			return link;
	return NULL;
}

static void add_next_above(const link_vector *links, int ifindex, link_vector *above)
{
	const struct link *link = link_at(links, ifindex);

	for_each(upper, links)
		if (link && (upper->ifindex == link->master || upper->lower == ifindex))
			*vector_push(above) = *upper;
}

/* The kernel allows no loop among them. */
void links_above(const link_vector *links, int ifindex, link_vector *above)
{
	size_t next = above->count;

	add_next_above(links, ifindex, above);
	for (; next < above->count; next++)
		add_next_above(links, above->items[next].ifindex, above);
}

bool link_runs_on(const link_vector *links, int upper, int lower)
{
	AUTO_FREE link_vector above = {};

	links_above(links, lower, &above);
	return upper == lower || link_at(&above, upper);
}

static int collect_secondary_mac(const struct nlmsghdr *message, void *macs)
{
	const struct ndmsg *entry = mnl_nlmsg_get_payload(message);
	const struct nlattr *attr;

	mnl_attr_for_each(attr, message, sizeof(*entry))
		if (mnl_attr_get_type(attr) == NDA_LLADDR && entry->ndm_flags & NTF_SELF &&
		    !(mnl_attr_get_u8(attr) & 1)) /* not multicast */
			*vector_push((mac_vector *)macs) = mac_of(attr);
	return MNL_CB_OK;
}

int list_secondary_macs(int ifindex, mac_vector *macs)
{
	const struct ifinfomsg header = { AF_BRIDGE, .ifi_index = ifindex };

	return netlink_dump("MAC addresses", RTM_GETNEIGH, &header, sizeof(header),
			    collect_secondary_mac, macs);
}

static int consider_link(const struct nlmsghdr *message, void *data)
{
	struct link link = link_of(message);
	struct link_search *search = data;

	if (search->ifindex ? link.ifindex == search->ifindex
			    : !strcasecmp(link.name, search->name)) {
		search->ambiguous |=
			search->found->ifindex && search->found->ifindex != link.ifindex;
		*search->found = link;
	}
	return MNL_CB_OK;
}

int link_find(const char *name, struct link *link)
{
	struct link_search search = { .name = name, .found = link };

	*link = (struct link){};
	if (!strchr(name, ':')) /* the kernel would read eth0:1 as eth0 */
		search.ifindex = (int)if_nametoindex(name);
	if (netlink_dump("interfaces", RTM_GETLINK, NULL, sizeof(struct ifinfomsg), consider_link,
			 &search))
		return -1;
	if (!link->ifindex || search.ambiguous)
		return fail("there is no interface \"%.80s\"; \"ip link\" lists them", name);
	return 0;
}

static bool sysctl_is_on(const char *path)
{
	AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
	char first = '0';

	return read(fd, &first, 1) == 1 && first != '0';
}

bool host_forwards(void)
{
	return sysctl_is_on("/proc/sys/net/ipv4/ip_forward") ||
	       sysctl_is_on("/proc/sys/net/ipv6/conf/all/forwarding");
}

bool link_forwards(const struct link *link)
{
	AUTO_FREE char *path = formatted("/proc/sys/net/ipv4/conf/%s/forwarding", link->name);

	return sysctl_is_on(path);
}
