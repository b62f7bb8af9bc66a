/* Keeps weir's tc programs first, since an earlier one that returns TC_ACT_OK hides packets. */
#include <errno.h>
#include <linux/membarrier.h>
#include <sys/syscall.h>

#include "core/health.h"
#include "core/hooks.h"

#define HANDOVER_MAP "weir_moved_tmp"

#define for_each_hook(hook) for (enum tc_hook hook = 0; (hook) < TC_HOOKS; (hook)++)

static const char *const program_names[] = {
	[TC_INGRESS] = TC_IN_PROGRAM, [TC_EGRESS] = TC_PROGRAM, NULL
};

/* A new filter runs before the older ones of its priority, which must all be of one kind. */
static __u32 earliest_priority(const tc_entry_vector *entries, __u32 own_priority)
{
	__u32 previous = 0;

	for_each(entry, entries) {
		if (entry->is_own || entry->priority > own_priority)
			break;
		if (entry->priority > previous + 1)
			return entry->priority - 1;
		if (entry->is_joinable)
			return entry->priority;
		previous = entry->priority;
	}
	return 0;
}

static int find_position(int ifindex, enum tc_hook hook, struct tc_position *position)
{
	AUTO_FREE tc_entry_vector entries = {};
	const struct tc_entry *own = &position->own;
	__u32 priority;

	*position = (struct tc_position){};
	if (tc_hook_list(ifindex, hook, &entries))
		return -1;
	for_each(entry, &entries) {
		if (entry->is_own && !own->is_own)
			position->own = *entry;
		else if (entry->is_own && entry->program_id != own->program_id)
			position->leftover = *entry;
	}
	if (entries.count)
		position->first = entries.items[0];
	if (has_tcx(ifindex)) {
		position->can_advance = own->is_own && (own->priority || !position->first.is_own);
		return 0;
	}
	priority = earliest_priority(&entries, own->priority ?: TC_PRIORITY);
	position->can_advance = own->is_own && priority;
	position->best = (struct tc_entry){ priority ?: TC_PRIORITY, other_handle(own->handle) };
	return 0;
}

/* A move that was killed leaves the old program behind the new one, where it does nothing. */
static int tidy_position(int ifindex, enum tc_hook hook, struct tc_position *position)
{
	while (!find_position(ifindex, hook, position)) {
		if (!position->leftover.is_own)
			return 0;
		if (tc_hook_remove(ifindex, hook, &position->leftover))
			break;
	}
	return -1;
}

int tc_plan(int ifindex, const struct recipe *recipe, struct tc_plan *plan)
{
	*plan = (struct tc_plan){ .ifindex = ifindex };
	for_each_hook(hook) {
		struct tc_position *position = &plan->positions[hook];

		if (tidy_position(ifindex, hook, position))
			return -1;
		if (position->can_advance)
			plan->handover = HANDOVER_TAKES;
		if (position->can_advance || !program_follows(position->own.program_id, recipe))
			plan->has_work = true;
	}
	return 0;
}

int tc_prepare(struct tc_plan *plan, const struct recipe *recipe, struct bpf_object *object)
{
	if (!plan->handover)
		return 0;
	plan->stand_ins = recipe_open(recipe, program_names, HANDOVER_GIVES);
	if (!plan->stand_ins || object_load(plan->stand_ins))
		return -1;
	if (bpf_map__reuse_fd(bpf_object__find_map_by_name(object, HANDOVER_MAP),
			      bpf_object__find_map_fd_by_name(plan->stand_ins, HANDOVER_MAP)))
		return fail_errno(errno, "cannot use " HANDOVER_MAP);
	return 0;
}

void tc_plan_free(struct tc_plan *plan)
{
	bpf_object__close(plan->stand_ins);
}

/* After each step, exactly one program works on each packet. */
static int advance(int ifindex, enum tc_hook hook, const struct tc_position *from,
		   const struct bpf_program *stand_in, const struct bpf_program *successor)
{
	struct tc_position now;

	if (tc_hook_put(ifindex, hook, &from->own, stand_in) ||
	    tc_hook_put(ifindex, hook, &from->best, successor))
		return -1;
	/* Waits for the packets that have missed the successor and not yet reached the stand-in. */
	syscall(SYS_membarrier, MEMBARRIER_CMD_GLOBAL, 0, 0);
	return tidy_position(ifindex, hook, &now);
}

static int install(const struct tc_plan *plan, enum tc_hook hook, const struct bpf_object *object)
{
	const struct tc_position *position = &plan->positions[hook];
	const char *name = program_names[hook];
	const struct bpf_program *program = bpf_object__find_program_by_name(object, name);

	if (position->can_advance)
		return advance(plan->ifindex, hook, position,
			       bpf_object__find_program_by_name(plan->stand_ins, name), program);
	return tc_hook_put(plan->ifindex, hook,
			   position->own.is_own ? &position->own : &position->best, program);
}

int tc_install(const struct tc_plan *plan, const struct bpf_object *object)
{
	return install(plan, TC_EGRESS, object) ?: install(plan, TC_INGRESS, object);
}

int tc_install_ingress(int ifindex, const struct bpf_program *program)
{
	return tc_hook_put(ifindex, TC_INGRESS, &(struct tc_entry){ TC_PRIORITY, TC_HANDLE },
			   program);
}

int tc_remove(int ifindex)
{
	struct tc_position position;

	for_each_hook(hook)
		if (tidy_position(ifindex, hook, &position) ||
		    (position.own.is_own && tc_hook_remove(ifindex, hook, &position.own)))
			return -1;
	return 0;
}

enum tc_state tc_inspect(int ifindex)
{
	enum tc_state state = TC_IN_PLACE;
	struct tc_position position;

	for_each_hook(hook) {
		if (find_position(ifindex, hook, &position) || !position.own.is_own)
			return TC_MISSING;
		if (position.can_advance || position.leftover.is_own)
			state = TC_OUT_OF_PLACE;
	}
	return state;
}

void tc_check(int ifindex, const char *name, json_t *warnings)
{
	struct warning warning = { "tc_order", name };
	struct tc_position position;
	struct loaded_program first;

	for_each_hook(hook) {
		if (find_position(ifindex, hook, &position) || !position.own.is_own ||
		    position.first.is_own)
			continue;
		first = program_read(position.first.program_id);
		warning.remedy = position.can_advance
					 ? "run \"weir restore\" to put weir first"
					 : "give that filter a priority above 1, or use Linux 6.6";
		health_warn(
			warnings, warning,
			"%s runs before weir on tc %s, and weir misses each packet that it accepts",
			first.name[0] ? first.name : position.first.name, tc_hook_name(hook));
		return;
	}
}
