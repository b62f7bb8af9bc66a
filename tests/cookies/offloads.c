/* The offloads that cookies cannot work with. No emulated NIC has them all. */
#include <criterion/criterion.h>

#include "cookies/host.h"

Test(offloads, tls_offload_is_harmful_on_any_link_and_tag_stripping_only_below_native_vlans)
{
	for (int i = 0; i < 4; i++) {
		const struct link_use use = { i & 1, i & 2 };
		int tls = 0, vlan = 0;

		for (const struct offload *each = NULL; (each = next_harmful_offload(each, use));) {
			tls += !strncmp(each->feature, "tls-hw-", 7);
			vlan += !strncmp(each->feature, "rx-vlan-", 8);
		}
		cr_assert(tls == 2 && vlan == (i == 3 ? 2 : 0));
	}
}
