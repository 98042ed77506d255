/* The Service and Connection rows. A service lives while it is started or has a client. A provider needs no
 * row: it is created with its process, and lives as long. */
#pragma once

#include "activity/model/processes.h"

int model_start_service(Model *model, const Request *request, Error *error);
int model_bind_service(Model *model, const Request *request, Error *error);
int model_open_provider(Model *model, const Request *request, Error *error);
/* Returns whether the host had such a connection. */
bool model_disconnect(Model *model, const AppProcess *host, Id id);
int model_stop_service(Model *model, const Request *request, Error *error);

void service_remove(Model *model, Service *service, int code, const Error *error);
void services_lose_process(Model *model, const Loss *loss);
void services_settle(Model *model);
