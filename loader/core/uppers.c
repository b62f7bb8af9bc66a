#include "core/uppers.h"

#include <linux/if_link.h>

#include "core/hooks.h"

/* Only in skb mode: a bond would not take a native program back from above a port that has one. */
static void lift(int ifindex, lifted_vector *lifted)
{
	struct xdp_hook hook;
	int fd;

	if (xdp_inspect(ifindex, &hook) || !hook.program_id || hook.mode != MODE_SKB)
		return;
	fd = bpf_prog_get_fd_by_id(hook.main_id);
	if (fd >= 0 && !bpf_xdp_detach(ifindex, XDP_FLAGS_SKB_MODE, NULL))
		*vector_push(lifted) = (struct lifted_program){ ifindex, fd };
	else
		close_pointed(&fd);
}

/* The highest first, since the same holds among them. */
lifted_vector uppers_lift(int ifindex)
{
	AUTO_FREE link_vector links = {}, above = {};
	lifted_vector lifted = {};

	list_links(&links);
	links_above(&links, ifindex, &above);
	while (above.count)
		lift(above.items[--above.count].ifindex, &lifted);
	return lifted;
}

/* One that stays off shows in `status` as removed, and the daemon attaches it again. */
void uppers_put_back(lifted_vector *lifted)
{
	while (lifted->count) {
		struct lifted_program *program = &lifted->items[--lifted->count];

		bpf_xdp_attach(program->ifindex, program->fd,
			       XDP_FLAGS_SKB_MODE | XDP_FLAGS_UPDATE_IF_NOEXIST, NULL);
		close(program->fd);
	}
	free(lifted->items);
}
