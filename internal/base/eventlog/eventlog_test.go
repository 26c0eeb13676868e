package eventlog

import (
	"bytes"
	"encoding/json"
	"net/netip"
	"strings"
	"testing"
)

// slowDisk accepts nothing until it is released.
type slowDisk struct {
	bytes.Buffer
	released chan struct{}
}

func (d *slowDisk) Write(p []byte) (int, error) {
	<-d.released
	return d.Buffer.Write(p)
}

func TestTextStaysTextAndAddressesAreShortened(t *testing.T) {
	var out bytes.Buffer
	var log Log
	log.Switch(&Destination{WriteCloser: keepOpen{&out}, ShortenAddresses: true})
	log.Begin("test").Bytes("uri", []byte("/a\"\n{\\\x1b\xff")).
		Addr("v4", netip.MustParseAddr("::ffff:192.0.2.77")).Addr("v6", netip.MustParseAddr("2001:db8:1:2::3")).
		Prefix("subnet", netip.MustParsePrefix("198.51.100.129/32")).End()
	<-log.Switch(nil)
	var got map[string]string
	if err := json.Unmarshal(out.Bytes(), &got); err != nil || strings.Count(out.String(), "\n") != 1 {
		t.Fatalf("%v in %q", err, &out)
	}
	for key, want := range map[string]string{"kind": "test", "uri": "/a\"\n{\\\x1b\uFFFD", "v4": "192.0.2.0", "v6": "2001:db8:1::", "subnet": "198.51.100.0/24"} {
		if got[key] != want {
			t.Errorf("%s is %q, want %q", key, got[key], want)
		}
	}
	if log.Enabled() || (*Log)(nil).Enabled() {
		t.Error("a log with no destination is on")
	}
}

func TestAStuckDiskDropsAndCountsLines(t *testing.T) {
	disk := &slowDisk{released: make(chan struct{})}
	var log Log
	log.Switch(&Destination{WriteCloser: keepOpen{disk}})
	const sent = 3 * maxPending / 4096
	for range sent {
		log.Begin("test").String("uri", strings.Repeat("x", 4096)).End()
	}
	done := log.Switch(nil)
	close(disk.released)
	<-done
	written := uint64(strings.Count(disk.String(), "\n"))
	if log.Dropped() == 0 || written+log.Dropped() != sent {
		t.Fatalf("of %d lines %d were written and %d dropped", sent, written, log.Dropped())
	}
}

func TestRedact(t *testing.T) {
	for uri, want := range map[string]string{
		"": "", "/a=b/c": "/a=b/c", "/a?t=x;y=z": "/a", "/a;t=x.y==": "/a;t=", "/a;v;t=x;u=y/b=c;/d;t=x?q": "/a;v;t=;u=/b=c;/d;t=",
	} {
		if got := Redact(uri); got != want {
			t.Errorf("%s is logged as %s, want %s", uri, got, want)
		}
	}
}
