/* Finds the preloaded objects of extensions that a program need not free as it ends; see census.h. */
#pragma once

/* In a zygote, after destructors_try(). If all foreign objects are freed without an effect in a trial, those
 * of the common kinds become *idle*, and a program frees them only if it has changed them. */
void idle_objects_find(void);
