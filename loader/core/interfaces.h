/* The interfaces that weir should be on, which the store holds, and those that it is on. */
#pragma once

#include "core/datapath.h"
#include "core/links.h"
#include "core/netlink.h"
#include "core/store.h"

extern const char *const side_names[];
extern const char *const mode_names[];

/* An `attach` statement. */
struct interface {
	char name[IF_NAMESIZE];
	enum side side;
	enum xdp_mode mode;
	bool may_wait; /* in skb mode until it is configured, since the daemon will come back */
};

typedef VECTOR(struct interface) interface_vector;

int interfaces_load(struct store *store, interface_vector *interfaces);
int interface_save(struct store *store, const struct interface *interface);
int interface_forget(struct store *store, const char *name);
const struct interface *interface_named(const interface_vector *interfaces, const char *name);

/* The kernel's name for an interface. A config file may name one of another machine. */
int interface_spell(const char *word, bool may_be_missing, char name[IF_NAMESIZE]);

/* Fails, naming the remedy, if weir cannot work on this kind of link. */
int link_check(const struct link *link);

/*
 * Attaches, or replaces in place the programs that differ. `take_over` also replaces a weir program
 * that works on other maps, as one does whose pins were lost.
 */
int interface_attach(struct datapath *datapath, const struct interface *interface, bool take_over);

/*
 * Replaces the programs that an older weir attached, and undoes a change of side or mode that was
 * killed before its commit. Those that fail stay, with a notice.
 */
void interfaces_upgrade(struct datapath *datapath, const interface_vector *wanted);

/* Replaces the programs that lack a stage which is now needed. */
int interfaces_equip(struct datapath *datapath, struct store *store);

/* Removes any weir program from the link. */
int link_detach(int ifindex);

/* Detaches from the interfaces that are not wanted. Returns how many remain, or -1. */
int interfaces_prune(struct datapath *datapath, const interface_vector *wanted);

/* Pins again the counters whose pins were removed. */
void interfaces_repin(struct datapath *datapath);

/* Saves the interfaces that have programs on these maps, for when the real store is unusable. */
int interfaces_recall(struct datapath *datapath, struct store *store);

/* Fails if the maps serve interfaces of another network namespace, whose names mean others here. */
int interfaces_check_netns(struct datapath *datapath);

/* Gives a link that was renamed the name that it was attached under. `datapath` may be NULL. */
void interface_attached_as(struct datapath *datapath, struct link *link);

/* The index that an attached interface has in weir's own namespace, or 0. */
int interface_index(struct datapath *datapath, const char *name);
