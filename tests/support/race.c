#include "support/race.h"

#include <criterion/criterion.h>
#include <pthread.h>
#include <sched.h>
#include <unistd.h>

struct racer {
	pthread_t thread;
	int cpu;
	void (*work)(int cpu);
};

static void *race(void *context)
{
	const struct racer *racer = context;
	cpu_set_t cpus;

	CPU_ZERO(&cpus);
	CPU_SET(racer->cpu, &cpus);
	sched_setaffinity(0, sizeof(cpus), &cpus);
	racer->work(racer->cpu);
	return NULL;
}

void run_on_two_cpus(void (*work)(int cpu))
{
	struct racer racers[2] = { { .cpu = 0, work }, { .cpu = 1, work } };

	if (sysconf(_SC_NPROCESSORS_ONLN) < 2)
		cr_skip_test("it needs two CPUs");
	for (int i = 0; i < 2; i++)
		cr_assert_eq(pthread_create(&racers[i].thread, NULL, race, &racers[i]), 0);
	for (int i = 0; i < 2; i++)
		pthread_join(racers[i].thread, NULL);
}
