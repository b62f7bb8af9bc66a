/* The verdict counters: reading them, and showing them as JSON and as text. */
#pragma once

#include "core/command.h"

#include <verdict.h>

/* By verdict, and ending with NULL. */
extern const char *const verdict_names[VERDICT_COUNT + 1];

/* Adds up a per-CPU map of them. One that cannot be read adds nothing. */
void counters_read(int map, struct verdict_counters *sum);

void counters_to_json(json_t *json, struct verdict_counters counters);
void counters_print(const json_t *json, FILE *out);

/* Sums a per-CPU struct of counts into `json`, under these names. `datapath` may be NULL. */
int events_read(struct datapath *datapath, const char *map, const char *const *names, json_t *json);
#define EVENT_NAME(name) #name,
