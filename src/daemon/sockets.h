/* The named sockets in the runtime folder. No state: each function returns a descriptor that the caller owns.
 */
#pragma once

#include "base/error.h"

/* Finds the listening socket that systemd has passed. */
int socket_inherit(const char *folder, const char *name, Error *error);
/* Creates a listening socket for our user and group, in place of any old one. */
int socket_create(const char *folder, const char *name, Error *error);
/* Removes the name, if it is a socket's. */
void socket_remove(const char *folder, const char *name);

/* Connects to the keeper that systemd runs. */
int socket_connect_keeper(const char *folder, Error *error);
