#include "cli/ctl/node.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/text.h"

void *must(void *allocation) {
    if (!allocation) {
        text_complain("out of memory");
        exit(EXIT_FAILURE);
    }
    return allocation;
}

Node *node_new(NodeKind kind) {
    Node *node = must(calloc(1, sizeof(*node)));
    node->kind = kind;
    return node;
}

Node *node_free(Node *node) {
    if (!node)
        return NULL;
    NODE_FOREACH(item, node)
        node_free(item);
    list_remove(&node->link);
    free(node->key);
    free(node->text);
    free(node);
    return NULL;
}

Node *node_add(Node *parent, const char *key, Node *item) {
    free(item->key);
    item->key = key ? must(strdup(key)) : NULL;
    list_append(&parent->items, &item->link);
    return item;
}

void node_add_text(Node *parent, const char *key, const char *text) {
    if (text)
        node_add(parent, key, node_new(NODE_TEXT))->text = must(strdup(text));
}

void node_add_number(Node *parent, const char *key, int64_t number) {
    node_add(parent, key, node_new(NODE_NUMBER))->number = number;
}

Node *node_get(const Node *object, const char *key) {
    NODE_FOREACH(item, object)
        if (streq_null(item->key, key))
            return item;
    return NULL;
}

const char *node_text(const Node *object, const char *key) {
    const Node *item = node_get(object, key);
    return item && item->text ? item->text : "";
}

int64_t node_number(const Node *object, const char *key) {
    const Node *item = node_get(object, key);
    return item ? item->number : 0;
}

static int read_basic(sd_bus_message *message, char type, Node *parent, const char *key) {
    union {
        const char *text;
        int32_t i;
        uint32_t u;
        int64_t x;
    } basic = {};

    int r = strchr("sogbiuxt", type) ? sd_bus_message_read_basic(message, type, &basic)
                                     : sd_bus_message_skip(message, NULL);
    if (r >= 0 && strchr("sog", type))
        node_add_text(parent, key, basic.text);
    else if (r >= 0 && strchr("biuxt", type))
        node_add(parent, key, node_new(type == 'b' ? NODE_BOOL : NODE_NUMBER))->number =
            strchr("xt", type) ? basic.x
            : type == 'u'      ? (int64_t)basic.u
                               : (int64_t)basic.i;
    return r;
}

static int read_all(sd_bus_message *message, Node *parent, const char *key) {
    const char *contents;
    char type;
    int r;

    while ((r = sd_bus_message_peek_type(message, &type, &contents)) > 0) {
        if (!contents)
            r = read_basic(message, type, parent, key);
        else if ((r = sd_bus_message_enter_container(message, type, contents)) >= 0) {
            const char *inner_key = type == 'v' ? key : NULL;
            Node *inner = type == 'v' || type == 'e'
                              ? parent
                              : node_add(parent, key, node_new(contents[0] == '{' ? NODE_OBJECT : NODE_LIST));
            if (type == 'e')
                r = sd_bus_message_read(message, "s", &inner_key);
            if (r >= 0 && (r = read_all(message, inner, inner_key)) >= 0)
                r = sd_bus_message_exit_container(message);
        }
        if (r < 0)
            break;
    }
    return r;
}

int node_read(sd_bus_message *message, Node *list) {
    return read_all(message, list, NULL);
}

/* What could harm a terminal is escaped too, though JSON would allow it. All of that is below U+10000. */
static void print_string(const char *text) {
    _cleanup_free_ char *valid = must(utf8_make_valid(text));

    putchar('"');
    for (const char *at = valid; *at;) {
        uint32_t c = 0;
        size_t length = utf8_decode(at, &c);
        if (c == '\n')
            printf("\\n");
        else if (!character_is_harmless(c))
            printf("\\u%04" PRIx32, c);
        else
            printf("%s%.*s", c == '"' || c == '\\' ? "\\" : "", (int)length, at);
        at += length;
    }
    putchar('"');
}

static void print_json(const Node *node) {
    if (node->kind == NODE_TEXT)
        print_string(node->text);
    else if (node->kind == NODE_NUMBER)
        printf("%" PRId64, node->number);
    else if (node->kind == NODE_BOOL)
        printf(node->number ? "true" : "false");
    else {
        putchar(node->kind == NODE_LIST ? '[' : '{');
        NODE_FOREACH(item, node) {
            if (item->link.previous != &node->items)
                putchar(',');
            if (node->kind == NODE_OBJECT) {
                print_string(item->key ?: "");
                putchar(':');
            }
            print_json(item);
        }
        putchar(node->kind == NODE_LIST ? ']' : '}');
    }
}

void node_print_json(const Node *node) {
    print_json(node);
    putchar('\n');
}
