/* What interpose.c tells recorder.c. It stands alone because interpose.c can include no libc header. All of
 * these keep errno. */
#pragma once

#include <stdbool.h>

/* Reading a variable is no system call, so this is needed in every load. */
void recorder_note_variable(const char *name);

/* These stand in for the observer where tracing is forbidden, and otherwise do nothing. */
void untraced_look(const char *path);
void untraced_open(const char *path, int flags, bool succeeded);
void untraced_list(const char *path);
void untraced_make_folder(const char *path);
void untraced_look_at_cwd(void);
void untraced_look_at_terminal(int fd);
