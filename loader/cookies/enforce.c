#include "cookies/enforce.h"

#include "cookies/flows.h"
#include "cookies/host.h"
#include "cookies/keys.h"
#include "cookies/ranges.h"
#include "cookies/tuning.h"
#include "core/clock.h"
#include "core/units.h"

#define DRAIN_SETTING "cookie_drain_ms" /* when to see whether draining is over */
#define DRAIN_CHECK_MS 60000
#define USUAL_MTU 1500

/* A pool or a NAT opens thousands of connections before the first can have earned any room. */
#define FIRST_BURST_SYNS 4000

#define GROW_AT_PERCENT 60
#define FLOW_BYTES 200	      /* in the kernel's table */
#define TABLE_SHARE_OF_RAM 16 /* the daemon grows it to one part in so many */

struct cookie_work {
	struct cookie_config live;
	struct cookie_config next;
	struct cookie_host host;
	bool on;
	bool attaches;
	bool adopts_local; /* some connections are newly protected */
	int flows;
	bool flows_are_new;
};

static struct cookie_work *work_of(struct session *session)
{
	return *session_work(session, &cookie_defence);
}

void cookies_release(struct session *session)
{
	struct cookie_work *work = work_of(session);

	if (work)
		close_pointed(&work->flows);
	free(work);
	*session_work(session, &cookie_defence) = NULL;
}

int cookies_settle(struct session *session)
{
	AUTO_FREE protection_vector protections = {};

	if (store_run(&session->store, "DELETE FROM brief_protections WHERE expires_ms <= ?", "i",
		      session->store.now_ms) ||
	    protections_load(&session->store, &protections) ||
	    protections_add_brief(&session->store, &protections) ||
	    keys_settle(&session->store, protections.count))
		return -1;
	return session->datapath ? 0 : store_set(&session->store, DRAIN_SETTING, 0);
}

int cookies_next_expiry(struct store *store, int64_t *expires_ms)
{
	int64_t keys_ms;

	return keys_next_expiry(store, &keys_ms)
		       ?: store_number(
				  expires_ms, store,
				  "SELECT min(ms) FROM (SELECT ? AS ms UNION SELECT expires_ms FROM brief_protections"
				  " UNION SELECT value FROM settings WHERE name = '" DRAIN_SETTING
				  "') WHERE ms",
				  "i", keys_ms);
}

static int load_ranges(struct store *store, struct cookie_config *config)
{
	AUTO_FREE protection_vector protections = {};

	if (protections_load(store, &protections) || protections_add_brief(store, &protections))
		return -1;
	for_each(protection, &protections) {
		config->ranges[config->range_count++] = protection_range(protection);
		for (__u32 port = protection->first_port; port <= protection->last_port; port++)
			config->ports[port / 64] |= 1ULL << port % 64;
	}
	return 0;
}

static bool same_range(const struct protected_range *a, const struct protected_range *b)
{
	return memcmp(a, b, offsetof(struct protected_range, stateless)) == 0;
}

/* Whether one config has a range that the other lacks. */
static bool has_more(const struct cookie_config *one, const struct cookie_config *other)
{
	for (__u32 i = 0; i < one->range_count; i++) {
		bool shared = false;

		for (__u32 j = 0; j < other->range_count; j++)
			shared |= same_range(&one->ranges[i], &other->ranges[j]);
		if (!shared)
			return true;
	}
	return false;
}

/* A port that loses its protection is still translated until its last spliced flow has ended. */
static int plan_draining(struct store *store, struct cookie_work *work)
{
	struct cookie_config *next = &work->next;
	struct census census;
	int64_t check_ms;

	if (store_setting(store, DRAIN_SETTING, &check_ms))
		return -1;
	next->handshakes_until_ns = work->live.handshakes_until_ns;
	next->draining = work->live.draining;
	if (has_more(&work->live, next)) {
		next->draining = true;
		next->handshakes_until_ns = store->began_ns + 2 * work->live.epoch_ns;
		check_ms = store->now_ms + 2 * (int64_t)work->live.epoch_ns / NS_PER_MS;
	} else if (next->draining && check_ms <= store->now_ms) {
		if (flows_count(work->flows, &work->live, &census))
			return -1;
		next->draining = census.draining;
		check_ms = store->now_ms + DRAIN_CHECK_MS;
	}
	for (size_t i = 0; next->draining && i < ARRAY_SIZE(next->ports); i++)
		next->ports[i] |= work->live.ports[i];
	return store_set(store, DRAIN_SETTING, next->draining ? check_ms : 0);
}

static __u32 largest_table(void)
{
	long pages = sysconf(_SC_PHYS_PAGES) / TABLE_SHARE_OF_RAM;

	return MIN(pages * sysconf(_SC_PAGESIZE) / FLOW_BYTES, FLOWS_MAX);
}

static bool should_grow(int flows, const struct cookie_config *config, __u32 limit)
{
	return 2 * map_info(flows).max_entries <= limit &&
	       flows_percent_full(flows, config) >= GROW_AT_PERCENT;
}

/* A table of no given size keeps what it has grown to. */
static __u32 choose_size(struct session *session, struct cookie_work *work, __u32 tuned)
{
	__u32 size = map_info(work->flows).max_entries;

	if (tuning_is_given(&session->store, TUNE_FLOWS))
		return tuned;
	work->host.flows_limit = largest_table();
	if (!session->stale && should_grow(work->flows, &work->live, work->host.flows_limit))
		size *= 2;
	return MAX(size, tuned);
}

static int plan_table(struct cookie_work *work, __u32 size, bool force)
{
	struct census census;

	if (map_info(work->flows).max_entries == size)
		return 0;
	if (flows_count(work->flows, &work->live, &census))
		return -1;
	if (census.open > size && !force)
		return fail(
			"%zu connections are open, and a table of %u would cut some; choose a larger one, or use --force",
			census.open, size);
	work->adopts_local |= work->flows < 0;
	close_pointed(&work->flows);
	work->flows = map_create(flow_table.name, size);
	work->flows_are_new = true;
	return MIN(work->flows, 0);
}

/* SYN-ACKs offer the MSS of the interface with the least MTU, unless told another. */
static int study_interfaces(struct session *session, struct cookie_work *work, bool told_mtu)
{
	AUTO_FREE interface_vector interfaces = {};
	struct link_facts *found = &work->host.found;

	if (interfaces_load(&session->store, &interfaces) || links_study(&interfaces, found))
		return -1;
	work->next.forwarding = found->forwarding;
	if (found->mtu && !told_mtu)
		work->next.mtu = found->mtu;
	if (interfaces.count && !found->any_outside && work->adopts_local)
		notice("cookies work on outside interfaces, and none is attached");
	return 0;
}

bool cookies_need_room(struct datapath *maps, const struct cookie_config *config)
{
	AUTO_UNMAP_HOST struct cookie_host *host = host_map(maps);
	AUTO_CLOSE int flows = optional_open(maps, &flow_table);

	return host && should_grow(flows, config, host->flows_limit);
}

int cookies_are_outdated(struct session *session)
{
	AUTO_FREE struct cookie_config *config = zeroed(1, sizeof(*config));
	AUTO_UNMAP_HOST struct cookie_host *host = host_map(session->datapath);
	int is_on = config_read(session->datapath, config);
	struct link_facts found;

	if (is_on <= 0)
		return is_on;
	if (!host || links_study(&session->stored, &found))
		return -1;
	return memcmp(&found, &host->found, sizeof(found)) != 0 ||
	       cookies_need_room(session->datapath, config);
}

int cookies_stage(struct store *store)
{
	int64_t ranges, drain_ms;

	if (store_number(
		    &ranges, store,
		    "SELECT (SELECT count(*) FROM protections) + count(*) FROM brief_protections",
		    "") ||
	    store_setting(store, DRAIN_SETTING, &drain_ms))
		return -1;
	return ranges || drain_ms ? STAGE_COOKIES : 0;
}

int cookies_prepare(struct session *session)
{
	struct cookie_work *work = zeroed(1, sizeof(*work));
	struct cookie_config *next = &work->next;
	struct store *store = &session->store;
	int64_t tuning[TUNABLE_COUNT];
	int was_on = config_read(session->datapath, &work->live);

	*session_work(session, &cookie_defence) = work;
	work->flows = optional_open(session->datapath, &flow_table);
	if (was_on < 0 || load_ranges(store, next) || plan_draining(store, work))
		return -1;
	work->on = next->range_count || next->draining;
	if (!work->on)
		return 0;
	if (keys_load(store, next) || tuning_load(store, tuning))
		return -1;
	next->salt = work->live.salt ?: random_number();
	next->wall_offset_ns = wall_offset_ns();
	next->epoch_ns = tuning[TUNE_LIFETIME_MS] * NS_PER_MS / 2;
	next->answer_cost_ns = NS_PER_S / tuning[TUNE_LIMIT_PPS];
	work->attaches = session->to_attach.count;
	work->adopts_local = work->attaches || has_more(next, &work->live);
	next->mtu = tuning[TUNE_MTU] ?: USUAL_MTU;
	if (tuning[TUNE_LIMIT_PPS] >= LIMIT_DEFAULT_PPS) /* a lower one is meant to be tight */
		work->host.burst_ns = FIRST_BURST_SYNS * next->answer_cost_ns;
	if (plan_table(work, choose_size(session, work, tuning[TUNE_FLOWS]), session->force))
		return -1;
	return session->datapath->pin_dir ? study_interfaces(session, work, tuning[TUNE_MTU])
					  : 0; /* not for a replay */
}

static int publish_host(struct datapath *datapath, const struct cookie_work *work)
{
	AUTO_UNMAP_HOST struct cookie_host *host = host_map(datapath);

	if (!host)
		return -1;
	host->found = work->host.found;
	host->burst_ns = work->host.burst_ns;
	host->flows_limit = work->host.flows_limit;
	if (work->attaches) /* a drain that still runs renews its pause */
		host->leaving_until_ns = 0;
	return 0;
}

/* Local connections go in before the switch, and again after it for those made meanwhile. */
int cookies_publish(struct session *session)
{
	struct cookie_work *work = work_of(session);
	struct datapath *datapath = session->datapath;
	bool adopts_local = work->adopts_local && datapath->pin_dir;

	if (flows_finish_moving(datapath))
		return -1;
	if (!work->on)
		return work->flows < 0 ? 0 : config_publish(datapath, NULL) ?: optional_install(datapath, &flow_table, -1);
	if (work->flows_are_new && flows_replace(datapath, work->flows))
		return -1;
	if (work->adopts_local && flows_forget_unprotected(work->flows, &work->live))
		return -1;
	if (adopts_local && flows_add_local(work->flows, &work->next))
		work->next.forwarding =
			true; /* so that their retransmissions get through instead */
	if (adopts_local)
		offloads_repair(datapath);
	if (publish_host(datapath, work) || config_publish(datapath, &work->next))
		return -1;
	if (adopts_local)
		flows_add_local(work->flows, &work->next);
	return 0;
}
