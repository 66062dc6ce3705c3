// The kernel's end of the speed benchmark: blocking sockets and no work of its own, so that the server sets the pace.
//
//   client upload|download|ping|connect ADDRESS PORT SECONDS    prints one line of JSON
//   client idle ADDRESS PORT COUNT                              prints a line, and holds on until its input closes
//
// It sends with CUBIC, or with the congestion control that a fifth argument names.
#include <arpa/inet.h>
#include <err.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define MESSAGE 64
#define MOST_SAMPLES (1 << 24)

static struct sockaddr_in server = {.sin_family = AF_INET};
static const char *congestion = "cubic";
static char buffer[256 * 1024];
static float samples[MOST_SAMPLES];

static double seconds_on(clockid_t clock) {
  struct timespec time;
  clock_gettime(clock, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

static ssize_t checked(ssize_t result, const char *call) {
  if (result < 0) err(1, "%s", call);
  return result;
}

static int dial(void) {
  int fd = checked(socket(AF_INET, SOCK_STREAM, 0), "socket");
  checked(setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)), "setsockopt");
  checked(setsockopt(fd, IPPROTO_TCP, TCP_CONGESTION, congestion, strlen(congestion)), congestion);
  checked(connect(fd, (struct sockaddr *)&server, sizeof server), "connect");
  return fd;
}

// Each step returns how much work it did: bytes, or one exchange.

static size_t upload(int fd) {
  return checked(write(fd, buffer, sizeof buffer), "write");
}

static size_t download(int fd) {
  ssize_t length = checked(read(fd, buffer, sizeof buffer), "read");
  if (length == 0) errx(1, "the server closed early");
  return length;
}

static size_t ping(int fd) {
  checked(write(fd, buffer, MESSAGE), "write");
  if (checked(recv(fd, buffer, MESSAGE, MSG_WAITALL), "recv") != MESSAGE) errx(1, "the server closed early");
  return 1;
}

static size_t connect_once(int unused) {
  (void)unused;
  int fd = dial();
  ping(fd);
  if (checked(read(fd, buffer, 1), "read") != 0) errx(1, "the server sent too much");
  close(fd);
  return 1;
}

static int ascending(const void *a, const void *b) {
  return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

static void repeat(size_t (*step)(int), double duration) {
  int fd = step == connect_once ? -1 : dial();
  size_t work = 0, steps = 0;
  double start = seconds_on(CLOCK_MONOTONIC), now = start;
  while (now - start < duration && steps < MOST_SAMPLES) {
    double before = now;
    work += step(fd);
    now = seconds_on(CLOCK_MONOTONIC);
    samples[steps++] = now - before;
  }
  // What still waits in our send buffer has not been carried: the server's FIN says that it has read it all.
  if (step == upload) {
    checked(shutdown(fd, SHUT_WR), "shutdown");
    checked(read(fd, buffer, 1), "read");
    now = seconds_on(CLOCK_MONOTONIC);
  }
  double cpu = seconds_on(CLOCK_PROCESS_CPUTIME_ID);
  qsort(samples, steps, sizeof *samples, ascending);
  printf("{\"work\":%zu,\"seconds\":%f,\"clientCpu\":%f,\"p99\":%.9f}\n", work, now - start, cpu, samples[steps * 99 / 100]);
}

static void idle(int count) {
  for (int opened = 0; opened < count; opened++) ping(dial());
  puts("ready");
  fflush(stdout);
  getchar();
}

int main(int argc, char **argv) {
  if (argc < 5 || inet_pton(AF_INET, argv[2], &server.sin_addr) != 1) errx(2, "usage: MODE ADDRESS PORT AMOUNT");
  if (argc > 5) congestion = argv[5];
  server.sin_port = htons(atoi(argv[3]));
  double amount = atof(argv[4]);
  // Untouched memory is one shared page of zeros, which is faster to copy than any real data.
  memset(buffer, 'e', sizeof buffer);
  if (strcmp(argv[1], "upload") == 0) repeat(upload, amount);
  else if (strcmp(argv[1], "download") == 0) repeat(download, amount);
  else if (strcmp(argv[1], "ping") == 0) repeat(ping, amount);
  else if (strcmp(argv[1], "connect") == 0) repeat(connect_once, amount);
  else if (strcmp(argv[1], "idle") == 0) idle(amount);
  else errx(2, "unknown mode %s", argv[1]);
}
