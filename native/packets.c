// The packet path. Failures here are routine, so they come back as a negative errno and not as an exception.
#include "addon.h"

#include <errno.h>
#include <linux/if_packet.h>
#include <netinet/in.h>
#include <netinet/ip6.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

// The kernel stamps packets by the wall clock. A greater age more likely means that the clock was set.
#define MOST_AGE_MICROSECONDS 2000000

// What a batch says of each packet. src/link/linux/addon.ts has the same layout.
typedef struct {
  int32_t start;
  int32_t length; // -1 if the packet did not fit
  int32_t network_offset;
  int32_t age_microseconds;
} record;

// Reads one packet into two parts, and returns its whole length, which may exceed them.
typedef ssize_t (*packet_reader)(int fd, struct iovec parts[2], record *packet);

static ssize_t read_packet(int fd, struct iovec parts[2], record *packet) {
  (void)packet;
  return read(fd, parts[0].iov_base, parts[0].iov_len);
}

static int32_t microseconds_since(const struct timespec *then) {
  struct timespec now;
  clock_gettime(CLOCK_REALTIME, &now);
  int64_t age = ((int64_t)now.tv_sec - then->tv_sec) * 1000000 + (now.tv_nsec - then->tv_nsec) / 1000;
  return age < 0 || age > MOST_AGE_MICROSECONDS ? 0 : (int32_t)age;
}

bool holds(const struct cmsghdr *item, int level, int type, size_t size) {
  return item->cmsg_level == level && item->cmsg_type == type && item->cmsg_len >= CMSG_LEN(size);
}

// Fills in what the kernel tells beside the data. Only a raw IPv6 socket tells anything for `stripped`.
static ssize_t receive_message(int fd, struct iovec parts[2], record *packet, struct ip6_hdr *stripped) {
  union {
    struct cmsghdr alignment;
    char space[128];
  } control;
  struct sockaddr_in6 sender = {0};
  struct msghdr message = {.msg_name = &sender, .msg_namelen = sizeof sender, .msg_iov = parts, .msg_iovlen = 2,
                           .msg_control = &control, .msg_controllen = sizeof control};
  ssize_t length = recvmsg(fd, &message, MSG_TRUNC);
  if (length < 0) return length;
  stripped->ip6_src = sender.sin6_addr;
  for (struct cmsghdr *item = CMSG_FIRSTHDR(&message); item != NULL; item = CMSG_NXTHDR(&message, item)) {
    if (holds(item, SOL_PACKET, PACKET_AUXDATA, sizeof(struct tpacket_auxdata))) {
      struct tpacket_auxdata details;
      memcpy(&details, CMSG_DATA(item), sizeof details);
      packet->network_offset = details.tp_net;
    } else if (holds(item, SOL_SOCKET, SCM_TIMESTAMPNS, sizeof(struct timespec))) {
      struct timespec arrival;
      memcpy(&arrival, CMSG_DATA(item), sizeof arrival);
      packet->age_microseconds = microseconds_since(&arrival);
    } else if (holds(item, IPPROTO_IPV6, IPV6_PKTINFO, sizeof(struct in6_pktinfo))) {
      memcpy(&stripped->ip6_dst, CMSG_DATA(item), sizeof stripped->ip6_dst);
    } else if (holds(item, IPPROTO_IPV6, IPV6_TCLASS, sizeof(int))) {
      stripped->ip6_flow |= htonl((uint32_t)*CMSG_DATA(item) << 20);
    }
  }
  return length;
}

static ssize_t receive_packet(int fd, struct iovec parts[2], record *packet) {
  return receive_message(fd, parts, packet, &(struct ip6_hdr){0});
}

static ssize_t receive_ipv6_packet(int fd, struct iovec parts[2], record *packet) {
  struct ip6_hdr header = {.ip6_flow = htonl(6u << 28), .ip6_nxt = IPPROTO_TCP};
  if (parts[0].iov_len < sizeof header) return errno = EINVAL, -1;
  struct iovec after[2] = {{(uint8_t *)parts[0].iov_base + sizeof header, parts[0].iov_len - sizeof header}, parts[1]};
  ssize_t length = receive_message(fd, after, packet, &header);
  if (length < 0) return length;
  header.ip6_plen = length > UINT16_MAX ? 0 : htons((uint16_t)length);
  memcpy(parts[0].iov_base, &header, sizeof header);
  return length + (ssize_t)sizeof header;
}

// Packs packets one after another, for as long as there is a record and room for the largest packet.
static napi_value fill_batch(napi_env env, napi_callback_info info, packet_reader reader) {
  call c;
  begin_call(&c, env, info);
  descriptor *d = descriptor_argument(&c, 0);
  bytes buffer = bytes_argument(&c, 1);
  bytes table = array_argument(&c, 2, napi_int32_array);
  size_t largest = (size_t)integer_argument(&c, 3, 1, (int64_t)buffer.length);
  bytes spill = optional_bytes_argument(&c, 4);
  size_t most = table.length * sizeof(int32_t) / sizeof(record);
  if (buffer.length > INT32_MAX) reject(&c, 1, "smaller than 2 GiB");
  if (spill.length > INT32_MAX) reject(&c, 4, "smaller than 2 GiB");
  if (most == 0) reject(&c, 2, "long enough for one record");
  if (c.failed) return NULL;

  int pending_error = d->pending_error;
  d->pending_error = 0;
  if (pending_error != 0) return integer_value(env, -pending_error);

  size_t count = 0;
  for (size_t at = 0; count < most && at + largest <= buffer.length;) {
    record packet = {.start = (int32_t)at};
    struct iovec parts[2] = {{buffer.data + at, largest}};
    if (spill.length > largest) parts[1] = (struct iovec){spill.data + largest, spill.length - largest};
    ssize_t length = reader(d->fd, parts, &packet);
    if (length < 0) {
      if (errno == EINTR) continue;
      if (errno == EAGAIN) break;
      if (count == 0) return integer_value(env, -errno);
      d->pending_error = errno;
      break;
    }
    packet.length = (size_t)length > largest + parts[1].iov_len ? -1 : (int32_t)length;
    bool spilled = packet.length > (int32_t)largest;
    if (spilled) {
      memmove(spill.data, buffer.data + at, largest);
      packet.start = 0;
    }
    memcpy(table.data + count++ * sizeof packet, &packet, sizeof packet);
    if (spilled) break;
    if (packet.length > 0) at += ((size_t)length + 63) & ~(size_t)63; // each packet starts a cache line
  }
  return integer_value(env, (int32_t)count);
}

napi_value js_read_batch(napi_env env, napi_callback_info info) {
  return fill_batch(env, info, read_packet);
}

napi_value js_receive_batch(napi_env env, napi_callback_info info) {
  return fill_batch(env, info, receive_packet);
}

napi_value js_receive_ipv6_batch(napi_env env, napi_callback_info info) {
  return fill_batch(env, info, receive_ipv6_packet);
}

napi_value js_send(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  descriptor *d = descriptor_argument(&c, 0);
  bytes address = optional_bytes_argument(&c, 1);
  bytes prefix = optional_bytes_argument(&c, 2);
  bytes header = bytes_argument(&c, 3);
  int32_t header_length = integer_argument(&c, 4, 0, (int64_t)header.length);
  bytes payload = bytes_argument(&c, 5);
  int32_t payload_start = integer_argument(&c, 6, 0, (int64_t)payload.length);
  int32_t payload_length = integer_argument(&c, 7, 0, (int64_t)payload.length - payload_start);
  if (address.length > sizeof(struct sockaddr_storage)) reject(&c, 1, "a socket address");
  if (c.failed) return NULL;

  struct iovec parts[3];
  int count = 0;
  if (prefix.length > 0) parts[count++] = (struct iovec){prefix.data, prefix.length};
  if (header_length > 0) parts[count++] = (struct iovec){header.data, (size_t)header_length};
  if (payload_length > 0) parts[count++] = (struct iovec){payload.data + payload_start, (size_t)payload_length};
  struct msghdr message = {
      .msg_name = address.data, .msg_namelen = (socklen_t)address.length, .msg_iov = parts, .msg_iovlen = count};
  ssize_t sent;
  do {
    sent = address.length > 0 ? sendmsg(d->fd, &message, MSG_NOSIGNAL) : writev(d->fd, parts, count);
  } while (sent < 0 && errno == EINTR);
  return integer_value(env, sent < 0 ? -errno : 0);
}
