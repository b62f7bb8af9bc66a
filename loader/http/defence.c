/* The statements about HTTP. */
#include "core/bell.h"
#include "core/files.h"
#include "core/health.h"
#include "core/text.h"
#include "http/daemon.h"
#include "http/http.h"

#define LISTENERS_MOST 8
#define PORT_LEAST 1024
#define TOKEN_BYTES_LEAST 16

int listeners_load(struct store *store, endpoint_vector *listeners)
{
	AUTO_FINALIZE sqlite3_stmt *query = store_query(store, "SELECT * FROM http_listeners", "");
	struct prefix address;
	int row;

	while ((row = store_step(query)) > 0) {
		if (address_parse(column_text(query, 0), &address))
			return -1;
		*vector_push(listeners) = endpoint_of(&address, sqlite3_column_int(query, 1));
	}
	return row;
}

int admin_token_read(const char *path, char token[ADMIN_TOKEN_MAX])
{
	size_t len;

	if (read_first_line(path, token, ADMIN_TOKEN_MAX))
		return -1;
	for (len = 0; token[len] > ' ' && token[len] <= '~'; len++)
		continue;
	if (token[len] || len < TOKEN_BYTES_LEAST || len == ADMIN_TOKEN_MAX - 1)
		return fail(
			"%s must hold one word of %d to %d ASCII characters; try \"openssl rand -hex 16\"",
			path, TOKEN_BYTES_LEAST, ADMIN_TOKEN_MAX - 2);
	return 0;
}

static int audit(struct session *session, json_t *warnings)
{
	AUTO_FREE endpoint_vector listeners = {};

	if (listeners_load(&session->store, &listeners))
		return -1;
	health_need_listeners(warnings, (struct warning){ "http_address", "http" }, &listeners);
	return 0;
}

/* The daemon has given up the right to low ports. */
static int add_listener(struct call *call)
{
	struct store *store = &call->session->store;
	AUTO_FREE char *token_path = NULL;
	char text[PREFIX_TEXT_MAX];
	uint64_t port = HTTP_PORT;
	struct prefix address;
	const char *word;
	int64_t count;

	if (words_take(&call->words, "an address", &word) || address_parse(word, &address) ||
	    (words_accept(&call->words, "port") &&
	     words_number(&call->words, "a port", PORT_LEAST, UINT16_MAX, &port)) ||
	    words_end(&call->words) || session_write(call->session) ||
	    store_run(store, "REPLACE INTO http_listeners VALUES (?, ?)", "ti",
		      prefix_format(&address, text), (int64_t)port) ||
	    store_number(&count, store, "SELECT count(*) FROM http_listeners", "") ||
	    !(token_path = store_text(store, TOKEN_TEXT)))
		return -1;
	if (count > LISTENERS_MOST)
		return fail("the limit is %d addresses", LISTENERS_MOST);
	if (health_tell(call->session, audit))
		return -1;
	if (!call->session->draft && !is_loopback(&address) && !*token_path)
		notice("other hosts get only their own flows until \"weir http token FILE\"");
	return json_object_update_new(
		call->report, json_pack("{ss sI}", "address", text, "port", (json_int_t)port));
}

static int close_listeners(struct call *call)
{
	char text[PREFIX_TEXT_MAX] = "";
	struct prefix address;

	if (words_peek(&call->words)) {
		if (address_parse(call->words.items[call->words.next++], &address))
			return -1;
		prefix_format(&address, text);
	}
	if (words_end(&call->words) || session_write(call->session) ||
	    store_run(&call->session->store, "DELETE FROM http_listeners WHERE ? IN ('', address)",
		      "t", text))
		return -1;
	return *text && !sqlite3_changes(call->session->store.db)
		       ? fail("HTTP is not served on %s", text)
		       : 0;
}

static int set_token(struct call *call)
{
	char path[PATH_MAX] = "", token[ADMIN_TOKEN_MAX];

	if ((!words_accept(&call->words, "off") && call_take_path(call, path)) ||
	    words_end(&call->words) ||
	    (*path && (admin_token_read(path, token) || check_daemon_file(path))))
		return -1;
	warn_if_public(path);
	return session_write(call->session)
		       ?: store_set_text(&call->session->store, TOKEN_TEXT, path);
}

static int adopt(struct session *session, struct store *draft, FILE *say)
{
	bool changed = false;

	if (store_copy_table(&session->store, draft, "http_listeners", &changed) ||
	    store_copy_text(&session->store, draft, TOKEN_TEXT, &changed))
		return -1;
	if (changed)
		fputs("http: changed\n", say);
	return 0;
}

int http_export(struct store *store, FILE *out)
{
	return store_print(
		       store,
		       "SELECT 'http listen ' || address || iif(port = 9757, '', ' port ' || port)"
		       " FROM http_listeners",
		       out)
		       ?: store_print_text(store, TOKEN_TEXT, "http token", out);
}

static int status(struct session *session, json_t *report)
{
	AUTO_FREE endpoint_vector listeners = {};
	json_t *urls = json_array();
	char text[PREFIX_TEXT_MAX];

	json_object_set_new(report, "http",
			    json_pack("{so sb}", "urls", urls, "serving", daemon_is_running()));
	if (listeners_load(&session->store, &listeners))
		return -1;
	for_each(listener, &listeners) {
		struct prefix address = endpoint_prefix(listener);

		json_array_append_new(
			urls, json_sprintf(address.ipv6 ? "http://[%s]:%u/" : "http://%s:%u/",
					   prefix_format(&address, text), listener->port));
	}
	return 0;
}

static void print_status(const json_t *report, FILE *out)
{
	const json_t *json = json_object_get(report, "http"), *url;
	size_t index;

	json_array_foreach(json_object_get(json, "urls"), index, url)
		fprintf(out, "console: %s%s\n", json_string_value(url),
			json_is_true(json_object_get(json, "serving"))
				? ""
				: ", but \"weir run\" is NOT running");
}

static const struct command commands[] = {
	{
		.name = "http listen",
		.arguments = "ADDR [port N]",
		.summary = "have the daemon serve /metrics and the console",
		.details =
			"The port is 9757 unless given. A client on loopback is the administrator. Any other\n"
			"needs the token, or sees only its own flows.\n",
		.run = add_listener,
		.is_statement = true,
	},
	{
		.name = "http close",
		.arguments = "[ADDR]",
		.summary = "stop serving at one address, or at all",
		.run = close_listeners,
		.is_statement = true,
	},
	{
		.name = "http token",
		.arguments = "FILE|off",
		.summary = "name the file with the administrator's bearer token",
		.run = set_token,
		.is_statement = true,
	},
	{
		.name = "http serve",
		.summary = "serve HTTP until interrupted, as \"weir run\" does",
		.run = http_serve,
	},
	{},
};

const struct defence http_defence = {
	.commands = commands,
	.adopt = adopt,
	.export = http_export,
	.status = status,
	.audit = audit,
	.print_status = print_status,
	.daemon_start = http_daemon_start,
	.daemon_follow = http_daemon_follow,
	.daemon_tick = http_daemon_tick,
	.daemon_stop = http_daemon_stop,
};
