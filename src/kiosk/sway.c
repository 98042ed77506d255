#include "kiosk/sway.h"

#include <json.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "base/fd.h"
#include "base/log.h"
#include "base/text.h"

#define MAGIC "i3-ipc"
#define REPLY_SIZE_MAX (64U * 1024 * 1024)
#define DEPTH_MAX 256

#define RUN_COMMAND 0U
#define SUBSCRIBE 2U
#define GET_TREE 4U
#define EVENT_BINDING 0x80000005U

typedef struct __attribute__((packed)) Header {
    char magic[sizeof(MAGIC) - 1];
    uint32_t size, type;
} Header;

struct Sway {
    const char *path;
    int requests, events;
};

DEFINE_CLEANUP(json_object *, json_object_put)
DEFINE_CLEANUP(json_tokener *, json_tokener_free)

static int receive_all(int fd, void *data, size_t size) {
    for (size_t done = 0; done < size;) {
        ssize_t part = TEMP_FAILURE_RETRY(recv(fd, (char *)data + done, size - done, 0));
        if (part <= 0)
            return part < 0 ? negative_errno() : -ECONNRESET;
        done += (size_t)part;
    }
    return 0;
}

static int receive(int fd, uint32_t *ret_type, json_object **ret, Error *error) {
    _cleanup_(json_tokener_freep) json_tokener *tokener = json_tokener_new_ex(DEPTH_MAX);
    _cleanup_free_ char *text = NULL;
    Header header = {};

    int r = receive_all(fd, &header, sizeof(header));
    if (r >= 0 && (memcmp(header.magic, MAGIC, sizeof(header.magic)) != 0 || header.size > REPLY_SIZE_MAX))
        r = -EBADMSG;
    if (r >= 0)
        r = tokener && (text = calloc(header.size + 1, 1)) ? receive_all(fd, text, header.size) : -ENOMEM;
    if (r >= 0 && !(*ret = json_tokener_parse_ex(tokener, text, (int)header.size + 1)))
        r = -EBADMSG;
    if (r < 0)
        return error_set_errno(error, r, "cannot read from sway");
    *ret_type = header.type;
    return 0;
}

static int request(int fd, uint32_t type, const char *text, json_object **ret, Error *error) {
    Header header = { .size = (uint32_t)strlen(text), .type = type };
    memcpy(header.magic, MAGIC, sizeof(header.magic));

    int r = fd_write_all(fd, &header, sizeof(header));
    if (r >= 0)
        r = fd_write_all(fd, text, header.size);
    return r < 0 ? error_set_errno(error, r, "cannot write to sway") : receive(fd, &type, ret, error);
}

static int connect_to(const char *path, Error *error) {
    struct sockaddr_un address = { .sun_family = AF_UNIX };
    if (strlen(path) >= sizeof(address.sun_path))
        return error_set_errno(error, ENAMETOOLONG, "cannot connect to sway at %s", path);
    memcpy(address.sun_path, path, strlen(path));

    _cleanup_close_ int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0 || connect(fd, (struct sockaddr *)&address, sizeof(address)) < 0)
        return error_set_errno(error, errno, "cannot connect to sway at %s", path);
    return TAKE_FD(fd);
}

static int subscribe(Sway *sway, Error *error) {
    _cleanup_(json_object_putp) json_object *reply = NULL;
    _cleanup_close_ int fd = connect_to(sway->path, error);

    int r = fd < 0 ? fd : request(fd, SUBSCRIBE, "[\"window\", \"workspace\", \"binding\"]", &reply, error);
    if (r < 0)
        return r;
    fd_close(sway->events);
    sway->events = TAKE_FD(fd);
    return 0;
}

int sway_new(const char *path, Sway **ret, Error *error) {
    _cleanup_(sway_freep) Sway *sway = malloc(sizeof(Sway));
    if (!sway)
        return error_set_oom(error);
    *sway = (Sway){ path, connect_to(path, error), -1 };

    int r = sway->requests < 0 ? sway->requests : subscribe(sway, error);
    if (r < 0)
        return r;
    *ret = TAKE_PTR(sway);
    return 0;
}

Sway *sway_free(Sway *sway) {
    if (!sway)
        return NULL;
    fd_close(sway->requests);
    fd_close(sway->events);
    free(sway);
    return NULL;
}

int sway_event_fd(const Sway *sway) {
    return sway->events;
}

/* json-c takes NULL for a missing member everywhere but in its functions for arrays. */
static const char *text_of(const json_object *object, const char *key) {
    return json_object_get_string(json_object_object_get(object, key)) ?: "";
}

static bool flag_of(const json_object *object, const char *key) {
    return json_object_get_boolean(json_object_object_get(object, key));
}

static size_t length_of(const json_object *array) {
    return json_object_is_type(array, json_type_array) ? json_object_array_length(array) : 0;
}

int sway_read_event(Sway *sway, char **ret_word, Error *error) {
    _cleanup_(json_object_putp) json_object *event = NULL;
    uint32_t type = 0;

    if (receive(sway->events, &type, &event, error) < 0)
        return subscribe(sway, error) ?: 1;
    if (type != EVENT_BINDING)
        return !strv_contains(STRV("title", "urgent", "mark"), text_of(event, "change"));

    const char *word =
        startswith(text_of(json_object_object_get(event, "binding"), "command"), "nop zygote ");
    return word && !(*ret_word = strdup(word)) ? error_set_oom(error) : 0;
}

/* NOLINTNEXTLINE(misc-no-recursion): DEPTH_MAX bounds it. */
static void read_node(const json_object *node, const char *workspace, bool is_floating, Scene *scene) {
    const json_object *pid = json_object_object_get(node, "pid");
    uint64_t activity = 0;

    if (streq(text_of(node, "type"), "workspace"))
        workspace = text_of(node, "name");
    const char *number = startswith(workspace, WORKSPACE_PREFIX);
    bool is_ours = number && text_to_number(number, UINT64_MAX, &activity) >= 0;

    if (flag_of(node, "focused")) {
        scene->has_workspace = is_ours;
        scene->workspace = activity;
    }
    if (pid) {
        const SceneWindow window = {
            .id = (uint64_t)json_object_get_int64(json_object_object_get(node, "id")),
            .pid = (uint32_t)json_object_get_int(pid),
            .activity = activity,
            .is_hidden = streq(workspace, WORKSPACE_HIDDEN),
            .is_floating = is_floating,
            .is_visible = flag_of(node, "visible"),
        };
        buffer_append(&scene->windows, &window, sizeof(window));
    }

    STRV_FOREACH(key, STRV("nodes", "floating_nodes")) {
        const json_object *children = json_object_object_get(node, *key);
        for (size_t i = 0; i < length_of(children); i++)
            read_node(json_object_array_get_idx(children, i), workspace, is_floating || !streq(*key, "nodes"),
                      scene);
    }
}

int sway_read_scene(Sway *sway, Scene *scene, Error *error) {
    _cleanup_(json_object_putp) json_object *tree = NULL;

    if (request(sway->requests, GET_TREE, "", &tree, error) < 0) {
        fd_close(sway->requests);
        sway->requests = connect_to(sway->path, error);
        return sway->requests < 0 ? sway->requests
                                  : error_set(error, E2BIG, "sway has too many windows to list them");
    }
    read_node(tree, "", false, scene);
    return scene->windows.failed ? error_set_oom(error) : 0;
}

int sway_run(Sway *sway, const char *commands, Error *error) {
    _cleanup_(json_object_putp) json_object *results = NULL;

    int r = request(sway->requests, RUN_COMMAND, commands, &results, error);
    for (size_t i = 0; i < length_of(results); i++)
        if (!flag_of(json_object_array_get_idx(results, i), "success"))
            log_debug("sway refused a part of \"%s\": %s", commands,
                      text_of(json_object_array_get_idx(results, i), "error"));
    return r;
}
