/* The interfaces that XDP may redirect a tunnel's packets to. */
#pragma once

#include <jansson.h>

#include "core/session.h"

/* The program that resizes the frames on their way out, or NULL. */
struct bpf_object *ports_load_program(struct datapath *datapath);

/* With no program, nothing is redirected. */
int ports_publish(struct session *session, const struct bpf_object *program);

/* Whether anything is. */
bool ports_are_open(struct datapath *datapath);

/* Warns of the interfaces whose frames XDP would mistake for this router's own. */
int ports_audit(struct store *store, json_t *warnings);
