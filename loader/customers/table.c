#include "customers/table.h"

#include "core/health.h"
#include "core/trie.h"
#include "customers/statements.h"
#include "customers/surroundings.h"

#include <customers.h>

static const struct optional_map customer_map = { "weir_customers", "weir_cust_slot" };

struct customer_work *customer_work(struct session *session)
{
	void **work = session_work(session, &customer_defence);

	*work = *work ?: zeroed(1, sizeof(struct customer_work));
	return *work;
}

void customers_release(struct session *session)
{
	mapped_close(&customer_work(session)->next);
	free(customer_work(session));
	*session_work(session, &customer_defence) = NULL;
}

int customers_revision(struct store *store, int64_t *revision)
{
	return store_setting(store, REVISION_SETTING, revision);
}

static int check_limits(const subscription_vector *customers)
{
	const struct prefix *outer[CUSTOMER_NESTING_MAX];
	size_t depth = 0, bindings = 0;
	char text[PREFIX_TEXT_MAX];

	if (customers->count > CUSTOMERS_MAX)
		return fail("%zu customers are more than the limit of %d", customers->count,
			    CUSTOMERS_MAX);
	for_each(customer, customers) {
		const struct prefix *prefix = &customer->prefix;

		if (depth && prefix_compare(outer[depth - 1], prefix) == 0) {
			if (++bindings > BINDINGS_PER_PREFIX)
				return fail("%s is on more interfaces than the limit of %d",
					    prefix_format(prefix, text), BINDINGS_PER_PREFIX);
			continue;
		}
		while (depth && !prefix_covers(outer[depth - 1], prefix))
			depth--;
		if (depth == CUSTOMER_NESTING_MAX)
			return fail("%s lies within %d other customers, and the limit is %d",
				    prefix_format(prefix, text), CUSTOMER_NESTING_MAX,
				    CUSTOMER_NESTING_MAX - 1);
		outer[depth++] = prefix;
		bindings = 1;
	}
	return 0;
}

int customers_settle(struct session *session)
{
	AUTO_FREE subscription_vector customers = {};

	if (!customer_work(session)->changes)
		return 0;
	if (customers_load(&session->store, &customers) || check_limits(&customers))
		return -1;
	return store_set(&session->store, REVISION_SETTING,
			 customers.count ? (int64_t)random_number() | 1 : 0);
}

static struct customer *give_role(struct customer_table *table, const prefix_vector *all,
				  const struct prefix *prefix, enum role role)
{
	struct customer *entry = &table->entries[trie_entry(all, prefix)];

	entry->prefix = prefix_address(prefix);
	entry->len = prefix->len;
	entry->roles |= role;
	return entry;
}

/* An interface that is missing gets an index that no packet has. */
static void add_customers(struct customer_table *table, const prefix_vector *all,
			  const subscription_vector *customers, const struct surroundings *around)
{
	size_t bindings = 0;

	for_each(customer, customers) {
		struct customer *entry = give_role(table, all, &customer->prefix, ROLE_CUSTOMER);
		const struct link *link = link_named(&around->links, customer->interface);

		if (!entry->number) {
			entry->number = (customer->id - 1) % UINT16_MAX + 1;
			entry->first_binding = bindings;
		}
		if (!*customer->interface)
			continue;
		entry->binding_count++;
		table->bindings[bindings++] =
			link ? (struct carried){ link->ifindex, link->carrier }
			     : (struct carried){ UINT32_MAX };
	}
}

static int fill(struct customer_table *table, const subscription_vector *customers,
		const struct surroundings *around)
{
	AUTO_FREE prefix_vector all = {};
	AUTO_FREE __u32 *parents = NULL;

	for_each(customer, customers)
		*vector_push(&all) = customer->prefix;
	for_each(own, &around->own)
		*vector_push(&all) = *own;
	for_each(uplink, &around->uplinks)
		*vector_push(&all) = *uplink;
	prefixes_sort(&all);
	if (!all.count || all.count >= CUSTOMER_ENTRIES)
		return fail("the customers and this host's addresses are more than the limit of %d",
			    CUSTOMER_ENTRIES - 1);
	add_customers(table, &all, customers, around);
	for_each(own, &around->own)
		give_role(table, &all, own, ROLE_OWN);
	for_each(uplink, &around->uplinks)
		give_role(table, &all, uplink, ROLE_UPLINK);
	for_each(link, &around->links)
		if (link->carrier)
			table->carriers[link->ifindex % CARRIER_SLOTS] =
				(struct carried){ link->ifindex, link->carrier };
	table->forwards = around->forwards;
	table->surroundings = around->hash;
	parents = trie_parents(&all);
	for (size_t entry = 1; entry <= all.count; entry++)
		table->entries[entry].parent = parents[entry];
	if (!trie_build(table->roots, table->slots, CUSTOMER_SLOTS, &all))
		return fail("the customers' prefixes are too scattered for one table; join some");
	return 0;
}

/* 1 if the table in force needs replacing. Only weir's own namespace can judge its surroundings. */
static int compare(struct session *session, int64_t *revision, struct surroundings *around)
{
	AUTO_UNMAP struct mapped live = {};
	const struct customer_table *table;
	bool changed;

	if (customers_revision(&session->store, revision) ||
	    mapped_open(&live, session->datapath, &customer_map) < 0)
		return -1;
	table = live.value;
	changed = (__u64)*revision != (table ? table->revision : 0);
	if (!*revision)
		return changed;
	if (interfaces_check_netns(session->datapath))
		return changed ? -1 : 0;
	if (surroundings_survey(around, session))
		return -1;
	return changed || !table || around->hash != table->surroundings;
}

int customers_are_outdated(struct session *session)
{
	CLEANUP(surroundings_free) struct surroundings around = {};
	int64_t revision;

	return compare(session, &revision, &around);
}

#define BINDINGS_WARNED_MAX 10

static void audit_binding(json_t *warnings, const interface_vector *interfaces, const char *name)
{
	const struct interface *attached = interface_named(interfaces, name);

	if (!if_nametoindex(name))
		health_warn(warnings,
			    (struct warning){ "customer_interface", name,
					      "bring it back, or add them on another" },
			    "customers are bound to it, and there is no such interface");
	else if (attached && attached->side == SIDE_OUTSIDE)
		health_warn(warnings,
			    (struct warning){ "customer_interface", name,
					      "attach it with \"side inside\"" },
			    "customers are bound to it, and it is attached as outside");
}

int customers_audit(struct session *session, json_t *warnings)
{
	AUTO_FINALIZE sqlite3_stmt *names =
		store_query(&session->store,
			    "SELECT DISTINCT interface FROM customers WHERE interface != ''", "");
	AUTO_FREE interface_vector interfaces = {};
	size_t most = json_array_size(warnings) + BINDINGS_WARNED_MAX;
	int row = interfaces_load(&session->store, &interfaces);

	while (row >= 0 && json_array_size(warnings) < most && (row = store_step(names)) > 0)
		audit_binding(warnings, &interfaces, column_text(names, 0));
	return MIN(row, 0);
}

int customers_prepare(struct session *session)
{
	CLEANUP(surroundings_free) struct surroundings around = {};
	struct customer_work *work = customer_work(session);
	AUTO_FREE subscription_vector customers = {};
	int64_t revision;
	int outdated = compare(session, &revision, &around);

	work->replaces = outdated > 0;
	if (!work->replaces || !revision)
		return MIN(outdated, 0);
	if (customers_load(&session->store, &customers) ||
	    mapped_create(&work->next, &customer_map) ||
	    fill(work->next.value, &customers, &around))
		return -1;
	((struct customer_table *)work->next.value)->revision = revision;
	/* An attach reports every warning itself. */
	return session->datapath->pin_dir && work->changes && !session->to_attach.count
		       ? health_tell(session, customers_audit)
		       : 0;
}

int customers_publish(struct session *session)
{
	const struct customer_work *work = customer_work(session);

	if (!work->replaces)
		return 0;
	return optional_install(session->datapath, &customer_map,
				work->next.value ? work->next.fd : -1);
}
