/* A router's check of tokens (FastPass, sections 3.5 and 3.7). */
#include <time.h>

#include "support/race.h"
#include "support/shim.h"
#include "token/batch.h"
#include "token/rabin.h"

#define SENDER "10.0.0.1"
#define SERVER "192.0.2.1"
#define SERVER6 "2001:db8::1"

static struct signer signer, other;

static void bind_key(const char *prefix, struct signer *whose, unsigned int bits)
{
	char hex[TOKEN_KEY_TEXT_MAX];

	signer_generate(whose, bits);
	rig_do("binding add %s token-key %s", prefix, token_key_format(&whose->key, hex));
}

static void start(void)
{
	rig_start();
	signer_init(&signer);
	signer_init(&other);
	rig_do("capability router");
	bind_key("192.0.2.0/24", &signer, 1024);
	trace_begin();
}

static void stop(void)
{
	signer_free(&signer);
	signer_free(&other);
	trace_stop();
}

TestSuite(token, .init = start, .fini = stop, .timeout = 300);

static struct token issued(struct signer *whose, int seconds)
{
	struct token token;

	token_sign(whose, time(NULL) + seconds, &token);
	return token;
}

static enum token_state state_on_path(const struct token *token, const char *dst, uint16_t path)
{
	struct frame *frame = SHIM_FRAME(strchr(dst, ':') ? "2001:db8::7" : SENDER, dst,
					 .path = path, .token = token);
	enum token_state state;

	frame_through(frame, false);
	state = shim_field(frame, 0, 1) & 15;
	cr_assert_eq(shim_field(frame, token_size(token), 1), state == TOKEN_VOID ? 0x18 : 0x10);
	return state;
}

static enum token_state state_of(const struct token *token, const char *dst)
{
	return state_on_path(token, dst, 0);
}

Test(token, xdp_and_gmp_agree_on_every_tweak_and_on_every_changed_bit)
{
	bind_key("2001:db8::/32", &other, 2048);
	rig_do("token budget 10000000");
	for (int size = 0; size < 2; size++) {
		struct signer *whose = size ? &other : &signer;
		const char *dst = size ? SERVER6 : SERVER;
		struct token token;
		int tweaks_seen = 0;

		while (tweaks_seen != 15) {
			token = issued(whose, 600);
			tweaks_seen |= 1 << token.start.tweaks;
			cr_assert_eq(state_of(&token, dst), TOKEN_VALID);
		}
		token = issued(whose, 600);
		for (size_t bit = 8; bit < 8 * token_size(&token); bit += bit == 15 ? 17 : 1) {
			struct token changed = token;

			((uint8_t *)&changed)[bit / 8] ^= 1 << bit % 8;
			cr_assert(!token_is_signed(&changed, &whose->key));
			cr_assert_eq(state_of(&changed, dst), TOKEN_VOID, "bit %zu", bit);
		}
		cr_assert_eq(state_of(&token, dst), TOKEN_VALID, "no forgery has been recorded");
	}
}

Test(token, a_token_is_good_once_in_each_window_and_only_where_its_key_is_bound)
{
	struct token token = issued(&signer, 100), same_id;

	bind_key("198.51.100.0/24", &other, 1024);
	other.next_id = signer.next_id - 1;
	same_id = issued(&other, 100);
	cr_assert_eq(state_of(&token, "198.51.100.1"), TOKEN_VOID);
	token.start.state |= TOKEN_VALID;
	cr_assert_eq(state_of(&token, "203.0.113.1"), TOKEN_UNCHECKED, "whatever it says itself");
	for (int window = 5, second = 0; window; window = window == 5 ? 2 : 0) {
		rig_do("token window %ds", window);
		for (int round = 0; round < 4; round++, second += window + 1) {
			trace_at(second);
			cr_assert_eq(state_of(&token, SERVER), TOKEN_VALID);
			cr_assert_eq(state_of(&same_id, "198.51.100.1"), TOKEN_VALID);
			for (int tenth = 0; tenth < 10 * window; tenth++) {
				trace_at(second + tenth / 10.0);
				cr_assert_eq(state_of(&token, address("192.0.2.%d", tenth)),
					     TOKEN_VOID);
			}
		}
	}
	trace_at(110);
	cr_assert_eq(state_of(&token, SERVER), TOKEN_VOID);
	cr_assert(event_count("tokens", "expired") == 1 && event_count("tokens", "forged") == 1);
}

Test(token, a_void_token_is_stripped_on_the_way_out)
{
	struct token token = issued(&signer, 100);
	size_t whole = SHIM_FRAME(SENDER, SERVER, .token = &token)->len;

	for (int use = 0; use < 2; use++) {
		struct frame *frame = SHIM_FRAME(SENDER, SERVER, .token = &token);

		frame_through(frame, true);
		cr_assert_eq(frame->len, whole - use * token_size(&token));
		cr_assert_eq(frame->bytes[frame->ip_offset + 3], frame->len - frame->ip_offset);
		cr_assert_eq(shim_field(frame, 0, 1),
			     use ? 0x10 | SHIM_DEMOTED : 0x20 | TOKEN_VALID);
	}
}

Test(token, forgeries_on_some_paths_use_up_no_other_paths_budget)
{
	struct token forged = issued(&signer, 600);
	int shared = 0;

	forged.signature[9]++;
	rig_do("token budget 400");
	for (int step = 0; step < 300; step++) {
		struct token token;

		trace_at(step / 100.0);
		for (int i = 0; i < 30; i++)
			state_on_path(&forged, SERVER, 1 + i % 3);
		if (step % 5)
			continue;
		token = issued(&signer, 600);
		cr_assert(state_on_path(&token, SERVER, 9) == TOKEN_VALID || step < 15, "step %d",
			  step);
		token = issued(&signer, 600);
		shared += state_on_path(&token, SERVER, 1) == TOKEN_VALID;
	}
	cr_assert_lt(shared, 20, "the control: of 60 on a forger's own path");
	cr_assert_leq(event_count("tokens", "forged") + event_count("tokens", "valid"), 3.3 * 400);
}

#define RACES 300

static struct frame copies[RACES];
static int wins[2][RACES];
static int arrived;

/* Both leave the gate within far less time than a verification takes. */
static void race(int cpu)
{
	for (int i = 0; i < RACES; i++) {
		struct frame frame = copies[i];

		__atomic_fetch_add(&arrived, 1, __ATOMIC_SEQ_CST);
		while (__atomic_load_n(&arrived, __ATOMIC_SEQ_CST) < 2 * (i + 1))
			continue;
		rig_rewrite(HOOK_XDP, &frame);
		wins[cpu][i] = shim_field(&frame, 0, 1) == (0x20 | TOKEN_VALID);
	}
}

Test(token, of_copies_on_two_cpus_at_once_exactly_one_is_valid)
{
	for (int i = 0; i < RACES; i++) {
		struct token token = issued(&signer, 600);

		copies[i] = *SHIM_FRAME(SENDER, SERVER, .token = &token);
	}
	rig_do("token budget 10000000");
	rig_load();
	run_on_two_cpus(race);
	for (int i = 0; i < RACES; i++)
		cr_assert_eq(wins[0][i] + wins[1][i], 1, "race %d", i);
}
