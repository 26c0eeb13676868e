// Package packaging holds the files that Fingerpost is installed with, and their tests.
package packaging
