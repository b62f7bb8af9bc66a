#include "tunnel/ports.h"

#include <errno.h>

#include "core/diagnosis.h"
#include "core/ethtool.h"
#include "core/health.h"
#include "tunnel/tunnel.h"

#define RESIZE_PROGRAM "weir_resize"

static const struct optional_map port_map = { "weir_ports", "weir_port_slot" };

struct bpf_object *ports_load_program(struct datapath *datapath)
{
	struct bpf_object *object =
		datapath_programs(datapath, (const char *const[]){ RESIZE_PROGRAM, NULL });

	if (object && !object_load(object))
		return object;
	bpf_object__close(object);
	return NULL;
}

/* 1 if it was added, 0 if the kernel must send there, or -1. */
static int add_port(struct session *session, const char *name, int map, int program)
{
	struct interface_status status;
	struct link link;
	int64_t queues;

	interface_inspect(session->datapath, name, &status);
	if (store_number(&queues, &session->store, "SELECT count(*) FROM links WHERE interface = ?",
			 "t", name))
		return -1;
	if (queues || !status.attached || status.state.mode != MODE_NATIVE ||
	    link_find(name, &link))
		return 0;
	if (bpf_map_update_elem(map, &link.ifindex, &(struct port){ link.ifindex, program },
				BPF_ANY))
		return fail_errno(errno, "cannot redirect to %s", name);
	return 1;
}

/* XDP cannot tell a frame that is to be bridged from one that is to be routed. */
static bool has_bridge_port(const interface_vector *interfaces)
{
	struct link link;

	for_each(interface, interfaces)
		if (!link_find(interface->name, &link) && link.master)
			return true;
	return false;
}

int ports_publish(struct session *session, const struct bpf_object *program)
{
	AUTO_FREE interface_vector interfaces = {};
	AUTO_CLOSE int map = -1;
	int count = 0;

	if (program && (interfaces_load(&session->store, &interfaces) ||
			(map = map_create(port_map.name, INTERFACES_MAX)) < 0))
		return -1;
	if (has_bridge_port(&interfaces))
		interfaces.count = 0;
	for_each(interface, &interfaces) {
		int added = add_port(
			session, interface->name, map,
			bpf_program__fd(bpf_object__find_program_by_name(program, RESIZE_PROGRAM)));

		if (added < 0)
			return -1;
		count += added;
	}
	return optional_install(session->datapath, &port_map, count ? map : -1);
}

bool ports_are_open(struct datapath *datapath)
{
	AUTO_CLOSE int map = optional_open(datapath, &port_map);

	return map >= 0;
}

static bool carries(const link_vector *links, const struct link *link, const char *kind)
{
	for_each(upper, links)
		if (upper->lower == link->ifindex && !strcmp(upper->kind, kind))
			return true;
	return false;
}

static void audit_link(const link_vector *links, const struct link *link, json_t *warnings)
{
	struct warning warning = { "redirect_link", link->name,
				   "run \"weir tunnel redirect off\"" };

	if (carries(links, link, "macvlan")) {
		health_warn(warnings, warning,
			    "it carries a macvlan, whose frames XDP would route");
	} else if (link->is_promiscuous) {
		warning.remedy = "end any capture, and turn \"promisc\" off with \"ip link set\"";
		health_warn(warnings, warning,
			    "it is promiscuous, so XDP would route other hosts' frames");
	} else if (carries(links, link, "vlan") && link_feature(link->name, "rx-vlan-hw-parse")) {
		warning.remedy = "turn rx-vlan-hw-parse off with \"ethtool -K\"";
		health_warn(
			warnings, warning,
			"it hides VLAN tags from XDP, which would route those frames as untagged");
	}
}

int ports_audit(struct store *store, json_t *warnings)
{
	AUTO_FREE interface_vector interfaces = {};
	AUTO_FREE link_vector links = {};

	if (interfaces_load(store, &interfaces) || list_links(&links))
		return -1;
	if (has_bridge_port(&interfaces))
		return 0;
	for_each(interface, &interfaces) {
		const struct link *link = link_named(&links, interface->name);

		if (link)
			audit_link(&links, link, warnings);
	}
	return 0;
}
