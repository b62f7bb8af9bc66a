/* Work for two CPUs at once. */
#pragma once

/* Calls it on CPUs 0 and 1, and waits for both. Skips the test on a machine that has only one. */
void run_on_two_cpus(void (*work)(int cpu));
