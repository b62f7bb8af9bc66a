/* The command line, and the commands that belong to no single defence. */
#pragma once

#include "core/command.h"
#include "core/diagnosis.h"

enum exit_status {
	EXIT_DONE,
	EXIT_FAILED,
	EXIT_USAGE,
};

/* Runs one command, given the words after "weir". */
enum exit_status cli_run(int count, char **arguments);

/* The commands of loader/commands.c, in the order of the help. NULL after the last. */
const struct command *command_at(size_t index);
/* Runs a command, and commits what it has changed. */
int command_execute(const struct command *command, struct call *call);
/* Takes the command's name from the words. NULL, with an error, if they start with none. */
const struct command *command_find(struct words *words);
bool command_starts_with(const struct command *command, const char *word);
/* A command whose first word this one could be a misspelling of, or NULL. */
const struct command *command_resembling(const char *word);

/* For the command or the group of commands that the words name; for all if there are none. */
int help_print(struct words *words);
void usage_print(FILE *out, const struct command *command);

int command_attach(struct call *call);
int command_detach(struct call *call);
int command_monitor(struct call *call);
int command_restore(struct call *call);
int command_apply(struct call *call);
int command_check(struct call *call);
int command_export(struct call *call);
int command_status(struct call *call);
int command_doctor(struct call *call);

struct config_facts {
	size_t statements;
	bool is_empty; /* it is blank, as when writing it failed */
};

/* Runs a config file on a session that session_draft() has started, and commits it there. */
int config_run(struct call *call, const char *path, struct session *draft,
	       struct config_facts *facts);

/* Fills in what `--json status` prints. */
int status_collect(struct session *session, json_t *report);

/* Waits so long at most, with no lock. With no time given, it asks an operator who is there. */
int drain_interface(const struct call *call, const char *name, int64_t drain_ms);

/* Like session_write(), for a command that names interfaces of this network namespace. */
int write_interfaces(struct session *session);
/* Commits, and then says how each interface that the session was to attach has fared. */
int commit_and_report_interfaces(struct call *call);
/* What status shows of an interface, and its first line for people. */
json_t *interface_json(const struct interface *interface, const struct interface_status *status);
void interface_print(const json_t *json, FILE *out);
/* What to do about a stored interface that is not attached. */
const char *interface_remedy(const char *name);
