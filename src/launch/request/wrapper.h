/* A launch under a wrapper such as strace. The wrapper runs zygote-wrapped, which runs the program. In
 * between, zygote-wrapped sends us a byte, for which the kernel gives its pid, and waits for one in return.
 * So it is still there while we check whose descendant it is. */
#pragma once

#include <systemd/sd-event.h>

#include "launch/processes/process.h"
#include "launch/request/request.h"

typedef struct Wrapper Wrapper;

/* `pid` is the program's, or a negative errno. */
typedef void (*WrapperCallback)(void *userdata, int pid, const Error *error);

/* Puts the request's wrapper in front of its command. The request must outlive the object. */
int wrapper_new(LaunchRequest *request, const char *libexec_folder, Wrapper **ret, Error *error);
Wrapper *wrapper_free(Wrapper *wrapper);

/* Once the wrapper runs as `process`. `known` is called once, from the event loop, and must free the object.
 */
int wrapper_await_program(Wrapper *wrapper, sd_event *event, Process *process, WrapperCallback known,
                          void *userdata);
