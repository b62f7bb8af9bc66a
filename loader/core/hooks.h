/* Puts weir's programs on one interface and takes them off, leaving everyone else's alone. */
#pragma once

#include <jansson.h>

#include "core/links.h"
#include "core/netlink.h"
#include "core/tc_hook.h"

/* What an interface's XDP hook holds. */
struct xdp_hook {
	__u32 program_id;	      /* weir's, or 0 */
	__u32 leftover_id;	      /* a second, if a swap was killed: one at rest if any */
	__u32 main_id;		      /* the one that the kernel runs: the dispatcher, if shared */
	enum xdp_mode mode;	      /* MODE_AUTO if it holds nothing */
	bool shared;		      /* through libxdp's dispatcher */
	char other[BPF_OBJ_NAME_LEN]; /* the name of a program that is not weir's */
};

int xdp_inspect(int ifindex, struct xdp_hook *hook);
/* Removes the leftovers, and brings `hook` up to date. */
int xdp_tidy(int ifindex, struct xdp_hook *hook);

/*
 * Loads the object and attaches its XDP program. Where `hook` holds weir in the same mode, the new
 * program takes over without a gap.
 */
int xdp_install(const struct link *link, struct bpf_object *object, enum xdp_mode mode,
		const struct xdp_hook *hook);
/* Runs what the hook holds in the other mode. If that is refused, it stays as it was. */
int xdp_change_mode(const struct link *link, const struct xdp_hook *hook, enum xdp_mode mode);
int xdp_remove(int ifindex);
/* Turns a refusal, and what the driver said of it, into a cause and a remedy. Returns -1. */
int fail_xdp(const struct link *link, enum xdp_mode mode, int error, const char *complaint);

/* Where weir is on a tc hook. */
struct tc_position {
	struct tc_entry own;
	struct tc_entry leftover; /* a later one of weir's */
	struct tc_entry first;	  /* of all */
	struct tc_entry best;	  /* the earliest place that a new program can take */
	bool can_advance;	  /* from its own place to that one */
};

/* What it takes to have a recipe's tc programs first on a link. */
struct tc_plan {
	int ifindex;
	bool has_work;
	enum handover handover; /* for the new programs */
	struct tc_position positions[TC_HOOKS];
	struct bpf_object *stand_ins; /* which hold the old places during a move */
};

int tc_plan(int ifindex, const struct recipe *recipe, struct tc_plan *plan);
/* These take the object with the new programs: before it is loaded, and after. */
int tc_prepare(struct tc_plan *plan, const struct recipe *recipe, struct bpf_object *object);
int tc_install(const struct tc_plan *plan, const struct bpf_object *object);
void tc_plan_free(struct tc_plan *plan);

/* For a link that is weir's alone. */
int tc_install_ingress(int ifindex, const struct bpf_program *program);
int tc_remove(int ifindex);

enum tc_state {
	TC_MISSING,
	TC_OUT_OF_PLACE,
	TC_IN_PLACE,
};

enum tc_state tc_inspect(int ifindex);
/* Warns if anything runs before weir. */
void tc_check(int ifindex, const char *name, json_t *warnings);
