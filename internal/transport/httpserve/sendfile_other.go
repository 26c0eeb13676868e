//go:build !linux

package httpserve

import (
	"errors"
	"os"
)

const canSendFile = false

type fileSender struct{}

func (w *Writer) sendFile(*os.File, int64, int64, bool) error { return errors.ErrUnsupported }
