#include "customers/surroundings.h"

#include <net/if_arp.h>

/* A bridge's own subnet is the customers' too, so that is no uplink's. */
static bool is_uplink(const struct surroundings *around, const interface_vector *interfaces,
		      int ifindex)
{
	for_each(interface, interfaces) {
		const struct link *outside = link_named(&around->links, interface->name);

		if (interface->side != SIDE_OUTSIDE || !outside)
			continue;
		if (outside->ifindex == ifindex)
			return true;
		for_each(link, &around->links)
			if (link->ifindex == ifindex && link->carrier == outside->ifindex)
				return true;
	}
	return false;
}

static bool forwards(const struct surroundings *around, const interface_vector *interfaces)
{
	size_t ways = 0;

	for_each(interface, interfaces) {
		const struct link *link = link_named(&around->links, interface->name);

		if (interface->side == SIDE_INSIDE || (link && link->master))
			return true;
	}
	for_each(link, &around->links)
		ways += link->type == ARPHRD_ETHER || link->type == ARPHRD_NONE ||
			link->type == ARPHRD_PPP;
	return ways > 1 && host_forwards();
}

static __u64 hash_prefixes(__u64 hash, prefix_vector *prefixes)
{
	prefixes_sort(prefixes);
	for_each(prefix, prefixes)
		hash = key_mix(key_mix(key_mix(hash, prefix->value.high), prefix->value.low),
			       prefix->len);
	return key_mix(hash, prefixes->count);
}

static __u64 hash_all(struct surroundings *around)
{
	__u64 hash = hash_prefixes(hash_prefixes(around->forwards, &around->own), &around->uplinks);

	for_each(link, &around->links) {
		__u64 name[IF_NAMESIZE / sizeof(__u64)];

		memcpy(name, link->name, sizeof(name));
		hash = key_mix(key_mix(key_mix(hash, name[0]), name[1]),
			       (__u64)link->ifindex << 32 | link->carrier);
	}
	return hash;
}

int surroundings_survey(struct surroundings *around, struct session *session)
{
	AUTO_FREE host_address_vector addresses = {};
	AUTO_FREE interface_vector interfaces = {};

	if (interfaces_load(&session->store, &interfaces) ||
	    ((session->datapath->pin_dir || session->on_host) &&
	     (list_links(&around->links) || list_addresses(&addresses))))
		return -1;
	around->forwards = forwards(around, &interfaces);
	for_each(own, &addresses) {
		if (!around->forwards || is_loopback(&own->address) || is_link_local(&own->address))
			continue;
		*vector_push(&around->own) = own->address;
		if (is_uplink(around, &interfaces, own->ifindex))
			*vector_push(&around->uplinks) = own->subnet;
	}
	around->hash = hash_all(around);
	return 0;
}

void surroundings_free(struct surroundings *around)
{
	free(around->links.items);
	free(around->own.items);
	free(around->uplinks.items);
}
