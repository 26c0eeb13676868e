package store

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"strings"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"
)

// A cache file holds one entry, and never changes once it has its name:
//
//	body | a CRC-32C for each block of the body | record | footer
//
// The body comes first so that it can be written before its length is known. The
// footer is the body's size (8 bytes), the size of the checksums and record (4),
// the CRC-32C of all from the end of the body to here (4), the magic number (4) and
// the format version (4), little-endian. Nothing is synced: what a crash leaves
// half written fails its checksums.
const (
	fileMagic     = "FPST"
	formatVersion = 1
	footerSize    = 24
	// maxTrailer bounds what a damaged footer can make us read.
	maxTrailer = 64 << 20
	// fileUnit is the block of common file systems, to which the sizes of files are rounded up.
	fileUnit = 4096
)

// fileName is derived from a key, so an entry can be found before the directory is
// indexed. It also tells the host and whether the key is primary, so indexing needs
// no file's contents.
type fileName [16]byte

func nameOf(key string) fileName {
	sum := sha256.Sum256([]byte(key))
	name := fileName(sum[:16])
	binary.BigEndian.PutUint32(name[12:], hostID(key))
	name[11] = name[11]&^1 | byte(flag(isPrimary(key)))
	return name
}

func parseName(text string) (name fileName, ok bool) {
	if len(text) != 2*len(name) {
		return name, false
	}
	_, err := hex.Decode(name[:], []byte(text))
	return name, err == nil
}

func (n fileName) host() uint32  { return binary.BigEndian.Uint32(n[12:]) }
func (n fileName) primary() bool { return n[11]&1 != 0 }

// hostID identifies the host with which key starts.
func hostID(key string) uint32 {
	host, _, _ := strings.Cut(key, "/")
	return uint32(xxhash.Sum64String(host))
}

func onDiskSize(size int64) int64 { return (size + fileUnit - 1) / fileUnit * fileUnit }

func trailerOf(key string, r *Record, size int64, sums []uint32) []byte {
	trailer := make([]byte, 0, 4*len(sums)+len(key)+int(r.size())+128)
	for _, sum := range sums {
		trailer = binary.LittleEndian.AppendUint32(trailer, sum)
	}
	trailer = appendRecord(trailer, key, r)
	length := uint32(len(trailer))
	trailer = binary.LittleEndian.AppendUint64(trailer, uint64(size))
	trailer = binary.LittleEndian.AppendUint32(trailer, length)
	trailer = binary.LittleEndian.AppendUint32(trailer, crc32.Checksum(trailer, castagnoli))
	return binary.LittleEndian.AppendUint32(append(trailer, fileMagic...), formatVersion)
}

// contents is a cache file without its body.
type contents struct {
	key    string
	record Record
	size   int64
	sums   []uint32
	stamp  stamp
}

var errNotWhole = errors.New("it is cut short, or is no cache file")

func readContents(f *os.File) (c contents, err error) {
	c.stamp, err = stampOf(f)
	if err != nil {
		return c, err
	}
	tail, err := readTail(f, c.stamp.size, min(c.stamp.size, fileUnit))
	if err != nil {
		return c, err
	}
	if len(tail) < footerSize || string(tail[len(tail)-8:len(tail)-4]) != fileMagic {
		return c, errNotWhole
	}
	footer := tail[len(tail)-footerSize:]
	if version := binary.LittleEndian.Uint32(footer[20:]); version != formatVersion {
		return c, fmt.Errorf("its format is version %d, and this program reads version %d", version, formatVersion)
	}
	c.size = int64(binary.LittleEndian.Uint64(footer))
	length := int64(binary.LittleEndian.Uint32(footer[8:])) + footerSize
	blocks := (c.size + blockSize - 1) / blockSize
	if c.size < 0 || c.size != c.stamp.size-length || length > maxTrailer || 4*blocks > length-footerSize {
		return c, errNotWhole
	}
	if length > int64(len(tail)) {
		if tail, err = readTail(f, c.stamp.size, length); err != nil {
			return c, err
		}
	}
	trailer := tail[int64(len(tail))-length:]
	if crc32.Checksum(trailer[:length-12], castagnoli) != binary.LittleEndian.Uint32(footer[12:]) {
		return c, errChecksum
	}
	c.sums = make([]uint32, blocks)
	for i := range c.sums {
		c.sums[i] = binary.LittleEndian.Uint32(trailer[4*i:])
	}
	c.key, c.record, err = parseRecord(trailer[4*blocks : length-footerSize])
	return c, err
}

func readTail(f *os.File, size, n int64) ([]byte, error) {
	tail := make([]byte, n)
	_, err := f.ReadAt(tail, size-n)
	return tail, err
}

// stamp changes when a file is written to, cut short or deleted.
type stamp struct {
	size, modified int64
	linked         bool
}

func stampOf(f *os.File) (stamp, error) {
	if s, ok := quickStamp(f); ok {
		return s, nil
	}
	var st unix.Stat_t
	err := unix.Fstat(int(f.Fd()), &st)
	return stamp{st.Size, st.Mtim.Nano(), st.Nlink > 0}, err
}

// openFile is os.OpenFile without the five system calls that try to poll a regular file.
func openFile(path string, flags int) (*os.File, error) {
	for {
		fd, err := unix.Open(path, flags|unix.O_CLOEXEC, 0o600)
		if err == nil {
			return os.NewFile(uintptr(fd), path), nil
		}
		if !errors.Is(err, unix.EINTR) {
			return nil, &os.PathError{Op: "open", Path: path, Err: err}
		}
	}
}
