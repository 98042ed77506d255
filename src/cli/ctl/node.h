/* A tree of what the bus sent, or of what a verb found out, for tables and for JSON. zygotectl ends when
 * memory runs out, so nothing here fails. */
#pragma once

#include <systemd/sd-bus.h>

#include "base/list.h"

typedef enum NodeKind {
    NODE_TEXT,
    NODE_NUMBER,
    NODE_BOOL,
    NODE_LIST,
    NODE_OBJECT,
} NodeKind;

typedef struct Node {
    NodeKind kind;
    char *key; /* within an object */
    char *text;
    int64_t number;
    List items, link;
} Node;

#define NODE_FOREACH(item, node) LIST_FOREACH(Node, item, &(node)->items, link)

/* Returns its argument, or ends the program if that is NULL. */
void *must(void *allocation) __attribute__((returns_nonnull));

Node *node_new(NodeKind kind);
Node *node_free(Node *node);
DEFINE_CLEANUP(Node *, node_free)
#define _cleanup_node_ _cleanup_(node_freep)

/* `key` is NULL in a list. The parent takes the item, which is given back. */
Node *node_add(Node *parent, const char *key, Node *item);
/* A NULL text adds nothing. */
void node_add_text(Node *parent, const char *key, const char *text);
void node_add_number(Node *parent, const char *key, int64_t number);

/* For a key that is missing, these return NULL, "" and 0. */
Node *node_get(const Node *object, const char *key);
const char *node_text(const Node *object, const char *key);
int64_t node_number(const Node *object, const char *key);

/* Appends the message's remaining arguments to a list. */
int node_read(sd_bus_message *message, Node *list);

/* On one line. */
void node_print_json(const Node *node);
