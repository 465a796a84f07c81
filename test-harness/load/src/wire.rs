//! Just enough HTTP/1.1.

use std::{
    io::{self, Read},
    net::TcpStream,
};

pub fn read_until<T>(
    stream: &mut TcpStream,
    buffer: &mut [u8],
    whole: fn(&[u8]) -> io::Result<Option<T>>,
) -> io::Result<T> {
    let mut filled = 0;
    loop {
        match stream.read(buffer.split_at_mut(filled).1)? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            count => filled += count,
        }
        if let Some(value) = whole(buffer.split_at(filled).0)? {
            return Ok(value);
        }
    }
}

pub fn status_if_whole(bytes: &[u8]) -> io::Result<Option<u16>> {
    let mut headers = [httparse::EMPTY_HEADER; 32];
    let mut response = httparse::Response::new(&mut headers);
    let httparse::Status::Complete(head) = response.parse(bytes).map_err(io::Error::other)? else {
        return Ok(None);
    };
    let length = response.headers.iter().find(|header| header.name == "content-length");
    let length = length.and_then(|header| str::from_utf8(header.value).ok()?.parse().ok()).unwrap_or(0);
    Ok(response.code.filter(|_| bytes.len() >= head + length))
}
