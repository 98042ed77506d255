/* ID.app files. See zygote.app(5). */
#pragma once

#include "config/sandbox.h"

typedef enum AppType {
    APP_TYPE_EXEC,
    APP_TYPE_NOTIFY,
    APP_TYPE_ATTACH,
} AppType;

typedef enum ComponentKind {
    COMPONENT_ACTIVITY,
    COMPONENT_SERVICE,
    COMPONENT_RECEIVER,
    COMPONENT_PROVIDER,
    N_COMPONENT_KINDS,
} ComponentKind;

typedef enum ActivityMode {
    ACTIVITY_MODE_STANDARD,
    ACTIVITY_MODE_SINGLE_TOP,
    ACTIVITY_MODE_SINGLE_TASK,
} ActivityMode;

typedef struct Component {
    uint32_t kind;
    bool isolated, exported;
    bool sticky, perceptible; /* of a service */
    char *name;
    char *process; /* ":NAME", or NULL for the app's main process */
    char *permission;
    char **actions;
    int32_t priority;
    uint32_t mode; /* of an activity */
} Component;

typedef struct Manifest {
    uint32_t type;
    char **exec, **environment, **permissions;
    char *zygote;
    uint32_t launch_mode;
    bool persistent, backup_agent;
    bool debuggable;
    char **isolated_preload;
    char *title, *icon, *working_directory;
    bool display, gpu, sound, session_bus;
    Sandbox sandbox;
    Component *components;
    size_t n_components;
} Manifest;

const char *app_type_name(AppType type);
/* In lower case. */
const char *component_kind_name(ComponentKind kind);

Manifest *manifest_free(Manifest *manifest);
DEFINE_CLEANUP(Manifest *, manifest_free)

extern const IniSection manifest_sections[];

/* Returns 1 and the files of an app in the order in which they are read: those of app.d, ID.app, and its own
 * drop-ins. Returns 0 if there is no ID.app. `folders` is most important first. */
int manifest_find_files(char *const *folders, const char *id, char ***ret, Error *error);
/* Reads those files. Returns 1, or 0 if there is no such app. */
int manifest_load(char *const *folders, const char *id, Manifest **ret, Error *error);

/* Manifests that mean the same give the same bytes. */
void manifest_pack(const Manifest *manifest, Buffer *buffer);
int manifest_unpack(const void *data, size_t size, Manifest **ret);
