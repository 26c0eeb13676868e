//go:build !linux

package httpserve

import (
	"errors"
	"os"
)

const canSendFile = false

type fileSender struct{}

func (w *Writer) sendFile(*os.File, int64, int64) error { return errors.ErrUnsupported }
