#include "core/health.h"

#include "core/bell.h"
#include "core/defence.h"
#include "core/diagnosis.h"
#include "core/realtime.h"
#include "core/udp.h"

/* Its figures may have changed, so only the check and the subject count. */
static bool is_among(const json_t *warning, const json_t *warnings)
{
	const json_t *other;
	size_t index;

	json_array_foreach(warnings, index, other)
		if (!strcmp(json_text_at(warning, "check"), json_text_at(other, "check")) &&
		    !strcmp(json_text_at(warning, "subject"), json_text_at(other, "subject")))
			return true;
	return false;
}

void health_warn(json_t *warnings, struct warning warning, const char *format, ...)
{
	AUTO_DECREF json_t *entry = NULL;
	char problem[512];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(problem, sizeof(problem), format, arguments);
	va_end(arguments);
	entry = json_pack("{ss so so so}", "check", warning.check, "subject",
			  json_text(warning.subject ?: ""), "problem", json_text(problem), "remedy",
			  json_text(warning.remedy));
	if (!is_among(entry, warnings)) /* Prometheus refuses two samples with the same labels */
		json_array_append(warnings, entry);
}

json_t *health_check(struct datapath *maps)
{
	json_t *warnings = json_array();

	realtime_check(warnings);
	state_check(warnings);
	if (maps)
		interfaces_check(maps, warnings);
	for_each_defence(defence)
		if (maps && defence->check)
			defence->check(maps, warnings);
	return warnings;
}

int health_audit(struct session *session, json_t *warnings)
{
	if (!session->datapath)
		orphans_check(warnings);
	return ask_defences(audit, session, warnings);
}

json_t *health_report(struct session *session)
{
	AUTO_DECREF json_t *warnings = health_check(session->datapath);

	return health_audit(session, warnings) ? NULL : json_incref(warnings);
}

int health_tell(struct session *session, int (*audit)(struct session *session, json_t *warnings))
{
	AUTO_DECREF json_t *warnings = json_array();

	if (!session->draft && audit(session, warnings))
		return -1;
	health_log(NULL, warnings);
	return 0;
}

void health_need_daemon(json_t *warnings, const char *statement)
{
	if (!daemon_is_running())
		health_warn(warnings,
			    (struct warning){ "no_daemon", statement,
					      "start it with \"systemctl start weir\"" },
			    "this is the work of \"weir run\", which is not running");
}

int health_need_daemon_if(struct session *session, json_t *warnings, const char *statement,
			  const char *sql)
{
	int64_t needed;

	if (store_number(&needed, &session->store, sql, ""))
		return -1;
	if (needed)
		health_need_daemon(warnings, statement);
	return 0;
}

void health_need_listeners(json_t *warnings, struct warning warning,
			   const endpoint_vector *listeners)
{
	char text[ENDPOINT_TEXT_MAX];

	for_each(listener, listeners)
		if (!udp_is_local(listener))
			health_warn(
				warnings,
				(struct warning){ warning.check, endpoint_format(listener, text),
						  "give it to an interface, or listen on another" },
				"this host lacks that address, so \"%s listen\" hears nothing there",
				warning.subject);
	if (listeners->count)
		health_need_daemon(warnings, warning.subject);
}

char *warning_text(const json_t *warning)
{
	const char *subject = json_text_at(warning, "subject");

	return formatted("%s%s%s; %s", subject, *subject ? ": " : "",
			 json_text_at(warning, "problem"), json_text_at(warning, "remedy"));
}

void health_log(const json_t *before, const json_t *now)
{
	const json_t *warning;
	size_t index;

	json_array_foreach(now, index, warning) {
		AUTO_FREE char *text = warning_text(warning);

		if (!is_among(warning, before))
			notice("warning: %s", text);
	}
	json_array_foreach(before, index, warning) {
		const char *subject = json_text_at(warning, "subject");

		if (!is_among(warning, now))
			notice("%s%sthe warning %s has ended", subject, *subject ? ": " : "",
			       json_text_at(warning, "check"));
	}
}
