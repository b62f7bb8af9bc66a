#include "filter/guard.h"

#include "core/netlink.h"
#include "core/ssh.h"
#include "customers/customers.h"

const char *const vital_role_names[] = { "SSH client",	"own address",	   "gateway",	 "customer",
					 "name server", "private network", "DHCP source" };

/* The second has the servers behind systemd-resolved's stub. */
static const char *const resolver_files[] = { "/etc/resolv.conf",
					      "/run/systemd/resolve/resolv.conf" };

static const char *const private_ranges[] = { "10.0.0.0/8", "100.64.0.0/10", "172.16.0.0/12",
					      "192.168.0.0/16", "fc00::/7" };

/* What a host on any network with a gateway may depend on, whatever its own addresses. */
static const struct {
	const char *range;
	enum vital_role role;
} network_services[] = {
	{ "169.254.169.0/24", VITAL_PRIVATE_NETWORK }, /* a cloud's metadata, names and time */
	{ "0.0.0.0/32", VITAL_DHCP },		       /* its own requests, before it has a lease */
	{ "fe80::/64", VITAL_DHCP },		       /* a DHCPv6 server or relay */
};

static int find_own(vital_vector *vitals, bool with_loopback)
{
	AUTO_FREE host_address_vector addresses = {};

	if (list_addresses(&addresses))
		return -1;
	for_each(own, &addresses)
		if (with_loopback || !is_loopback(&own->address))
			*vector_push(vitals) = (struct vital){ own->address, VITAL_OWN };
	return 0;
}

static void find_resolvers(vital_vector *vitals, const char *path)
{
	FILE *file = fopen(path, "re");
	char line[256], word[PREFIX_TEXT_MAX];
	struct prefix address;

	while (file && fgets(line, sizeof(line), file))
		if (sscanf(line, "nameserver %45[0-9a-fA-F:.]", word) == 1 &&
		    !prefix_parse(word, &address) && !is_loopback(&address))
			*vector_push(vitals) = (struct vital){ address, VITAL_RESOLVER };
	if (file)
		fclose(file);
}

/* Only an entry for all of it counts, so that a list can still name a neighbour. */
static void spare_if_listed_whole(vital_vector *vitals, struct vital range,
				  const prefix_vector *entries)
{
	for_each(entry, entries)
		if (prefix_covers(entry, &range.address)) {
			*vector_push(vitals) = range;
			return;
		}
}

/* With no interface stored yet, any may become the outside one. */
static bool faces_outside(const struct host_address *own, const interface_vector *interfaces)
{
	const struct interface *interface = NULL;
	char name[IF_NAMESIZE];

	if (if_indextoname(own->ifindex, name))
		interface = interface_named(interfaces, name);
	return interface ? interface->side == SIDE_OUTSIDE : !interfaces->count;
}

/*
 * Lists of bogons are written for the Internet's edge. A host within a private network needs all of
 * that, and one that routes for a private subnet, such as its containers', needs the subnet.
 */
static int find_private_networks(vital_vector *vitals, const interface_vector *interfaces,
				 const prefix_vector *entries)
{
	AUTO_FREE host_address_vector addresses = {};
	struct prefix range;

	if (list_addresses(&addresses))
		return -1;
	for (size_t i = 0; i < ARRAY_SIZE(private_ranges); i++) {
		prefix_parse(private_ranges[i], &range);
		for_each(own, &addresses) {
			struct vital needed = { range, VITAL_PRIVATE_NETWORK };

			if (!prefix_covers(&range, &own->address))
				continue;
			if (!faces_outside(own, interfaces))
				needed.address = own->subnet;
			spare_if_listed_whole(vitals, needed, entries);
		}
	}
	return 0;
}

static void find_services(vital_vector *vitals, const prefix_vector *entries)
{
	for (size_t i = 0; i < ARRAY_SIZE(network_services); i++) {
		struct vital service = { .role = network_services[i].role };

		prefix_parse(network_services[i].range, &service.address);
		spare_if_listed_whole(vitals, service, entries);
	}
}

static int by_address_then_role(const void *a, const void *b)
{
	const struct vital *vital_a = a, *vital_b = b;

	return prefix_compare(&vital_a->address, &vital_b->address)
		       ?: (int)vital_a->role - (int)vital_b->role;
}

/* Sorts, and leaves out those that another covers. */
static void tidy(vital_vector *vitals)
{
	size_t kept = 0;

	if (vitals->count)
		qsort(vitals->items, vitals->count, sizeof(*vitals->items), by_address_then_role);
	for_each(vital, vitals)
		if (!kept || !prefix_covers(&vitals->items[kept - 1].address, &vital->address))
			vitals->items[kept++] = *vital;
	vitals->count = kept;
}

int vitals_find_customers(vital_vector *vitals, struct store *store)
{
	AUTO_FREE subscription_vector customers = {};

	if (customers_load(store, &customers))
		return -1;
	for_each(customer, &customers)
		if (customer->prefix.len) /* a /0 would leave nothing of any list */
			*vector_push(vitals) = (struct vital){ customer->prefix, VITAL_CUSTOMER };
	tidy(vitals);
	return 0;
}

int vitals_find(vital_vector *vitals, struct store *store, const prefix_vector *entries)
{
	AUTO_FREE interface_vector interfaces = {};
	AUTO_FREE prefix_vector gateways = {};
	struct prefix client;

	if (interfaces_load(store, &interfaces) ||
	    find_own(vitals, interface_named(&interfaces, "lo")) || list_gateways(&gateways) ||
	    find_private_networks(vitals, &interfaces, entries))
		return -1;
	prefixes_sort(&gateways);
	for_each(gateway, &gateways)
		*vector_push(vitals) = (struct vital){ *gateway, VITAL_GATEWAY };
	if (gateways.count)
		find_services(vitals, entries);
	for (size_t i = 0; i < ARRAY_SIZE(resolver_files); i++)
		find_resolvers(vitals, resolver_files[i]);
	if (ssh_find_client(&client))
		*vector_push(vitals) = (struct vital){ client, VITAL_SSH_CLIENT };
	return vitals_find_customers(vitals, store);
}

/* Appends the entry without the vital prefixes from `first` to `end`, all of which it overlaps. */
static void carve(struct prefix entry, const struct vital *first, const struct vital *end,
		  prefix_vector *pieces)
{
	const struct vital *middle = first;

	if (first == end)
		*vector_push(pieces) = entry;
	if (first == end || entry.len >= first->address.len)
		return;
	entry.len++;
	while (middle < end && prefix_covers(&entry, &middle->address))
		middle++;
	carve(entry, first, middle, pieces);
	entry.value = bits_of(wide_of(entry.value) + free_bits(entry.len) + 1);
	carve(entry, middle, end, pieces);
}

static bool overlap(const struct prefix *a, const struct prefix *b)
{
	return prefix_covers(a, b) || prefix_covers(b, a);
}

void guard_carve(prefix_vector *entries, const vital_vector *vitals, spared_vector *spared)
{
	AUTO_FREE prefix_vector pieces = {};
	size_t first = 0, kept = 0;

	for_each(entry, entries) {
		size_t end;

		while (first < vitals->count &&
		       prefix_compare(&vitals->items[first].address, entry) < 0 &&
		       !overlap(entry, &vitals->items[first].address))
			first++;
		for (end = first;
		     end < vitals->count && overlap(entry, &vitals->items[end].address); end++)
			*vector_push(spared) = (struct spared){ vitals->items[end], *entry };
		if (end == first)
			entries->items[kept++] = *entry;
		else
			carve(*entry, &vitals->items[first], &vitals->items[end], &pieces);
	}
	entries->count = kept;
	for_each(piece, &pieces)
		*vector_push(entries) = *piece;
	if (pieces.count)
		prefixes_sort(entries);
}
