package udp

import (
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// message is the kernel's struct mmsghdr.
type message struct {
	header unix.Msghdr
	length uint32
}

// control has room for one IP_PKTINFO or IPV6_PKTINFO message.
type control struct {
	header unix.Cmsghdr
	data   [24]byte
}

// batch is the memory for one recvmmsg and one sendmmsg. A response reuses its query's address and control.
type batch struct {
	in, out               [MaxBatch]message
	inVectors, outVectors [MaxBatch]unix.Iovec
	peers                 [MaxBatch]unix.RawSockaddrInet6
	controls              [MaxBatch]control
	controlSize           int
	queries               [MaxBatch][maxQuery]byte
	responses             [MaxBatch][MaxResponse]byte
	exchanges             [MaxBatch]Exchange
}

func newBatch(wildcard bool) *batch {
	b := new(batch)
	if wildcard {
		b.controlSize = int(unsafe.Sizeof(control{}))
	}
	for i := range MaxBatch {
		b.inVectors[i].Base = &b.queries[i][0]
		b.inVectors[i].SetLen(maxQuery)
		b.in[i].header = unix.Msghdr{Name: (*byte)(unsafe.Pointer(&b.peers[i])), Iov: &b.inVectors[i], Iovlen: 1}
		if wildcard {
			b.in[i].header.Control = (*byte)(unsafe.Pointer(&b.controls[i]))
		}
		b.rearm(i)
	}
	return b
}

// rearm restores the lengths that the kernel overwrites.
func (b *batch) rearm(i int) {
	b.in[i].header.Namelen = unix.SizeofSockaddrInet6
	b.in[i].header.SetControllen(b.controlSize)
}

// receive returns how many queries it has read, without waiting.
func (b *batch) receive(fd uintptr) int {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&b.in)), MaxBatch, unix.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}

// answer handles the first n queries, and returns how many responses there are.
func (b *batch) answer(n int, handle Handler, now time.Time) (responses int) {
	for i := range n {
		e := &b.exchanges[i]
		e.Client, e.Query, e.Response = b.client(i), b.queries[i][:b.in[i].length], b.responses[i][:0]
	}
	handle(b.exchanges[:n], now)
	for i := range n {
		if response := b.exchanges[i].Response; len(response) > 0 {
			vector, out := &b.outVectors[responses], &b.out[responses].header
			vector.Base = &response[0]
			vector.SetLen(len(response))
			*out = b.in[i].header
			out.Iov, out.Flags = vector, 0
			if out.Controllen != 0 {
				b.controls[i].makeSource()
			}
			responses++
		}
		b.rearm(i)
	}
	return responses
}

func (b *batch) client(i int) netip.Addr {
	if b.peers[i].Family == unix.AF_INET {
		return netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(&b.peers[i])).Addr)
	}
	return netip.AddrFrom16(b.peers[i].Addr).Unmap()
}

// makeSource turns a query's destination into its response's source. The way out is left to the routing
// table: under anycast it is often not the way in.
func (c *control) makeSource() {
	if c.header.Level == unix.IPPROTO_IP {
		info := (*unix.Inet4Pktinfo)(unsafe.Pointer(&c.data))
		info.Spec_dst, info.Ifindex = info.Addr, 0
	} else if info := (*unix.Inet6Pktinfo)(unsafe.Pointer(&c.data)); !netip.AddrFrom16(info.Addr).IsLinkLocalUnicast() {
		info.Ifindex = 0
	}
}

// send sends the first n responses without waiting, and counts those that the kernel would not take as they were.
func (b *batch) send(w *Worker, fd uintptr, n int) {
	for next := 0; next < n; {
		sent, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, fd, uintptr(unsafe.Pointer(&b.out[next])), uintptr(n-next), unix.MSG_DONTWAIT, 0, 0)
		switch {
		case errno == 0:
			next += int(sent)
		case errno == unix.EINTR:
		case errno == unix.EAGAIN:
			w.unsent.Add(uint64(n - next))
			return
		case errno == unix.EMSGSIZE && b.truncate(next): // it is larger than the interface's MTU
			w.truncated.Add(1)
		default: // this client cannot be reached; the next may be
			next++
			w.unsent.Add(1)
		}
	}
}

// truncate reports whether it has made response i shorter.
func (b *batch) truncate(i int) bool {
	vector := &b.outVectors[i]
	shorter := truncate(unsafe.Slice(vector.Base, vector.Len))
	vector.SetLen(len(shorter))
	return shorter != nil
}
