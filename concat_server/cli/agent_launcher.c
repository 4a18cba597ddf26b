/* The program of the launchd agent's app. It runs its arguments and stays as their parent, since
   macOS gives the microphone to the app that is responsible for a process. */
#include <errno.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>

extern char **environ;
static pid_t child;

static void pass_on(int number) { kill(child, number); }

int main(int count, char **words) {
    const int passed[] = {SIGTERM, SIGINT, SIGHUP};
    sigset_t held, usual;
    posix_spawnattr_t attributes;
    int status, error;

    if (count < 2) return 2;
    /* Held until there is a child to pass them to. */
    sigemptyset(&held);
    for (int i = 0; i < 3; i++) sigaddset(&held, passed[i]);
    sigprocmask(SIG_BLOCK, &held, &usual);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &usual);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
    if ((error = posix_spawn(&child, words[1], NULL, &attributes, words + 1, environ))) {
        fprintf(stderr, "error: cannot run %s: %s\n", words[1], strerror(error));
        return 127;
    }
    for (int i = 0; i < 3; i++) signal(passed[i], pass_on);
    sigprocmask(SIG_SETMASK, &usual, NULL);
    while (waitpid(child, &status, 0) < 0)
        if (errno != EINTR) return 1;
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}
