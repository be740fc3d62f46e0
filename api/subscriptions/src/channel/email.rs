//! A page of changes as one mail.

use lcc_io::Blocking;

use crate::delivery::{Delivery, DeliveryError};
use crate::{mail, state::Shared};

pub async fn deliver(shared: &Shared, delivery: Delivery) -> Result<(), DeliveryError> {
    let config = shared.config.clone();
    let mailer = config.mailer.clone().ok_or_else(|| DeliveryError::because(mail::NO_MAILER))?;
    let to = delivery.subscription.spec.target.parse().map_err(DeliveryError::because)?;
    let _turn = shared.mails.acquire().await;
    let letter = shared
        .handles
        .run(move |handles| mail::changes_mail(handles, &config, &delivery, to))
        .await?;
    mailer.send_patiently(letter).await.map_err(|error| match error.is_too_large() {
        true => DeliveryError::TooLarge(error.to_string()),
        false => DeliveryError::because(error),
    })
}
