/* apply, check and export. A file first runs against a draft, so an error changes nothing. */
#include <ctype.h>
#include <strings.h>

#include "blocklist/entry.h"
#include "cli/cli.h"
#include "core/defence.h"
#include "core/diagnosis.h"
#include "core/text.h"
#include "core/units.h"

struct config {
	struct text text;
	struct call call; /* on the draft */
	struct config_facts facts;
	bool titled;
};

static int run_statement(struct config *config, char *line)
{
	struct words *words = &config->call.words;
	const struct command *command;

	if (words_split(words, line))
		return -1;
	if (!words->count)
		return 0;
	if (words->count > 1)
		words_accept(words, "weir"); /* pasted from a shell */
	command = command_find(words);
	if (!command)
		return -1;
	if (!command->is_statement)
		return fail("\"%s\" does not belong in a config file", command->name);
	config->facts.statements++;
	return command->run(&config->call);
}

/* A misspelt statement must never pass for one, because its filter would silently be missing. */
static bool could_be_title(const char *line)
{
	char first[32], second[32] = "";
	int count = sscanf(line, "%31s %31s", first, second);

	if (count < 1 || *line == '#' || *line == '<' || command_resembling(first))
		return false;
	if (strcasecmp(first, "weir") == 0 && command_resembling(second))
		return false;
	for (; *line; line++)
		if (scan_address(line, &(struct prefix){}))
			return false;
	return true;
}

/* Passes over a first line in prose: one that has a capital, or a blank line after it. */
static int read_opening_line(struct config *config, char **line)
{
	AUTO_FREE char *title = NULL;
	size_t number;
	int more;

	while ((more = text_read(&config->text, line)) > 0 && !**line)
		;
	if (more <= 0 || !could_be_title(*line))
		return more;
	title = allocated(strdup(*line));
	number = config->text.line_number;
	more = text_read(&config->text, line);
	if (more < 0)
		return -1;
	if (!more || (islower((unsigned char)*title) && **line)) {
		run_statement(config, title);
		return fail_prefix("%s:%zu: ", config->text.name, number);
	}
	notice("%s:%zu: \"%.80s\" is taken as a title", config->text.name, number, title);
	config->titled = true;
	return 1;
}

/* A /24 that has lost its last digit would drop a quarter of the Internet. */
static int refuse_cut(const struct config *config, const char *line)
{
	const char *last_word = strrchr(line, ' ');
	struct entry entry;

	if (config->text.unterminated && !config->call.session->force && last_word &&
	    entry_parse(last_word + 1, &entry) && entry_seems_cut(&entry))
		return fail("the file seems cut short in \"%.80s\"; end the line if it is whole",
			    line);
	return 0;
}

static int run_lines(struct config *config)
{
	char *line;
	int more = read_opening_line(config, &line);

	config->facts.is_empty = !more;
	for (; more > 0; more = text_read(&config->text, &line))
		if (refuse_cut(config, line) || run_statement(config, line))
			return fail_prefix("%s:%zu: ", config->text.name, config->text.line_number);
	if (!more && config->titled && !config->facts.statements)
		return fail("%s: it has text, but no statement", config->text.name);
	return more;
}

int config_run(struct call *call, const char *path, struct session *draft,
	       struct config_facts *facts)
{
	struct config config = { .call = { draft, .config = path, .report = json_object(),
					   .say = call->say } };
	int result;

	draft->force = call->session->force;
	result = text_open(&config.text, path) || run_lines(&config) || session_commit(draft);
	error_blame_usage(false); /* the command line was right */
	text_close(&config.text);
	json_decref(config.call.report);
	*facts = config.facts;
	return -result;
}

static int read_config(struct call *call, struct session *draft, struct config_facts *facts)
{
	const char *path;

	if (words_take(&call->words, "a file, or - for standard input", &path) ||
	    words_end(&call->words) || session_draft(draft) || config_run(call, path, draft, facts))
		return -1;
	json_object_set_new(call->report, "statements",
			    json_integer((json_int_t)facts->statements));
	return 0;
}

static bool is_in_force(struct session *session, const struct interface *wanted)
{
	const struct interface *stored = interface_named(&session->stored, wanted->name);
	struct interface_status status;

	interface_inspect(session->datapath, wanted->name, &status);
	return status.attached && stored && stored->side == wanted->side &&
	       stored->mode == wanted->mode;
}

static int adopt(struct session *session, struct session *draft, FILE *say)
{
	int64_t monitor, was;

	if (store_setting(&draft->store, "monitor", &monitor) ||
	    store_setting(&session->store, "monitor", &was) ||
	    store_set(&session->store, "monitor", monitor))
		return -1;
	if (was && !monitor)
		fputs("monitor: off, because the file does not turn it on\n", say);
	for_each(interface, &session->stored)
		if (interface_forget(&session->store, interface->name))
			return -1;
	for_each(interface, &draft->stored) {
		if (interface_save(&session->store, interface))
			return -1;
		if (!is_in_force(session, interface))
			*vector_push(&session->to_attach) = *interface;
	}
	return ask_defences(adopt, session, &draft->store, say);
}

static int refuse_empty(const struct session *session, const struct config_facts *config)
{
	if (config->is_empty && session->stored.count && !session->force)
		return fail(
			"the file is empty, and would detach weir; use --force if that is meant");
	return 0;
}

int command_apply(struct call *call)
{
	CLEANUP(session_close) struct session draft = SESSION_INIT;
	struct session *session = call->session;
	struct config_facts config;

	if (read_config(call, &draft, &config) || write_interfaces(session) ||
	    refuse_empty(session, &config) || adopt(session, &draft, call->say))
		return error_is_usage() ? -1 : fail_suffix("; nothing is changed");
	for_each(interface, &session->stored)
		if (!interface_named(&draft.stored, interface->name))
			fprintf(call->say, "%s: detached, because the file does not attach it\n",
				interface->name);
	return commit_and_report_interfaces(call);
}

int command_check(struct call *call)
{
	CLEANUP(session_close) struct session draft = SESSION_INIT;
	struct config_facts config;

	if (read_config(call, &draft, &config))
		return -1;
	json_object_set_new(call->report, "missing_interfaces", json_array());
	for_each(interface, &draft.stored) {
		struct link link;

		if (link_find(interface->name, &link)) {
			notice("this host has no interface \"%s\", so \"apply\" would fail here",
			       interface->name);
			json_array_append_new(json_object_get(call->report, "missing_interfaces"),
					      json_text(interface->name));
		} else if (link_check(&link)) {
			return fail_prefix("%s: ", link.name);
		}
	}
	fprintf(call->say, "%zu statement%s, no errors\n", config.statements,
		plural(config.statements));
	return 0;
}

static int export(struct session *session, FILE *out)
{
	int64_t monitor;

	if (store_setting(&session->store, "monitor", &monitor))
		return -1;
	for_each(interface, &session->stored) {
		fputs("attach ", out);
		word_print(out, interface->name);
		if (interface->side != SIDE_OUTSIDE)
			fprintf(out, " side %s", side_names[interface->side]);
		if (interface->mode != MODE_AUTO)
			fprintf(out, " mode %s", mode_names[interface->mode]);
		fputc('\n', out);
	}
	if (monitor)
		fputs("monitor on\n", out);
	return ask_defences(export, &session->store, out);
}

static int export_json(struct call *call)
{
	AUTO_FREE char *text = NULL;
	size_t len;
	FILE *out = allocated(open_memstream(&text, &len));
	int result = export(call->session, out);
	json_t *statements = json_array();
	char *rest;

	fclose(out);
	for (char *line = strtok_r(text, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest))
		json_array_append_new(statements, json_text(line));
	json_object_set_new(call->report, "statements", statements);
	return result;
}

int command_export(struct call *call)
{
	if (words_end(&call->words) || session_read(call->session))
		return -1;
	session_unlock(call->session);
	if (call->json)
		return export_json(call);
	call->printed = true;
	return export(call->session, stdout);
}
