/* Brings the model's apps in line with the manifests on the disk. It has no state of its own. */
#pragma once

#include "activity/setup-queue.h"

/* Called for each thing that is wrong with the files. */
typedef void (*CatalogProblemHandler)(void *userdata, int code, const char *problem);

/* `folders` come most important first. An app that is new gets its uid and data folder through `setup`. */
void catalog_load(Model *model, char *const *folders, SetupQueue *setup, CatalogProblemHandler handler,
                  void *userdata);
